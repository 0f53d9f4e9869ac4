//! Throwaway Postgres servers and databases.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use reqwest::Url;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row};
use tempfile::TempDir;

use crate::{RUNTIME, wait_until};

/// Runs a server for each line on its input. The input ends with the test process, however that
/// dies, so no server is ever left behind.
const SUPERVISOR: &str = r#"
    "$1/initdb" --pgdata data --username smalti --auth trust --no-sync --no-locale --encoding UTF8 || exit
    while read -r _; do
        "$1/postgres" -D data -k "$PWD" -c listen_addresses= -c max_connections=400 -c "fsync=$2" &
        read -r _
        kill -s QUIT $!
        wait
    done
    rm -rf "$PWD"
"#;

/// A server that is reached through a socket in a private folder, and that stops when dropped.
pub struct Postgres {
    supervisor: Child,
    folder: TempDir,
}

impl Postgres {
    /// The password in this server's URLs.
    pub const PASSWORD: &str = "hush-database";

    /// Starts a server that does not wait for the disk.
    pub fn start() -> Self {
        Self::with_fsync("off")
    }

    /// Starts a server whose commits cost what they do in production.
    pub fn start_durable() -> Self {
        Self::with_fsync("on")
    }

    fn with_fsync(fsync: &str) -> Self {
        // Another user must be able to reach it, and a socket's path must be short.
        let folder = TempDir::with_prefix_in("smalti-postgres-", "/tmp").unwrap();
        fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o700)).unwrap();
        let log = fs::File::create(folder.path().join("log")).unwrap();
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", SUPERVISOR, "sh"]).arg(programs()).arg(fsync).current_dir(&folder);
        shell.env("LC_ALL", "C").env_remove("PGPORT");
        shell.stdin(Stdio::piped()).stdout(log.try_clone().unwrap()).stderr(log);
        // Postgres refuses to run as root.
        if folder.path().metadata().unwrap().uid() == 0 {
            let [user, group] = ["-u", "-g"].map(id_of_nobody);
            chown(&folder, Some(user), Some(group)).unwrap();
            shell.uid(user).gid(group);
        }
        // In a group of its own, Ctrl-C does not end the supervisor before it has cleaned up.
        let mut server = Self { supervisor: shell.process_group(0).spawn().unwrap(), folder };
        server.resume();
        server
    }

    /// Stops the server without a checkpoint, so that it has to recover.
    pub fn crash(&mut self) {
        self.toggle();
        wait_until("Postgres stops", || !self.answers());
    }

    /// Starts the server again after [`Postgres::crash`].
    pub fn resume(&mut self) {
        self.toggle();
        wait_until("Postgres starts", || {
            let has_ended = self.supervisor.try_wait().unwrap().is_some();
            assert!(!has_ended, "{:?}", fs::read_to_string(self.folder.path().join("log")));
            self.answers()
        });
    }

    /// A new, empty database on this server.
    pub fn database(&self) -> Database {
        Database::create(self.url())
    }

    fn toggle(&mut self) {
        writeln!(self.supervisor.stdin.as_mut().unwrap()).unwrap();
    }

    fn answers(&self) -> bool {
        run(&self.url(), "SELECT").is_ok()
    }

    fn url(&self) -> Url {
        let (password, folder) = (Self::PASSWORD, self.folder.path().display());
        format!("postgres://smalti:{password}@localhost:5432/postgres?host={folder}")
            .parse()
            .unwrap()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // Waiting closes the supervisor's input first.
        let _ = self.supervisor.wait();
    }
}

/// A database for one test, which is dropped with it.
pub struct Database {
    server: Url,
    url: Url,
}

impl Database {
    /// A new database at `DATABASE_URL`, or else on a server that this process's tests share.
    pub fn fresh() -> Self {
        static SHARED: LazyLock<Postgres> = LazyLock::new(Postgres::start);
        let given = std::env::var("DATABASE_URL").ok().filter(|url| !url.is_empty());
        given.map_or_else(|| SHARED.database(), |url| Self::create(url.parse().unwrap()))
    }

    fn create(server: Url) -> Self {
        let name = format!("smalti_test_{:016x}", fastrand::u64(..));
        run(&server, &format!("CREATE DATABASE {name}")).unwrap();
        let mut url = server.clone();
        url.set_path(&name);
        Self { server, url }
    }

    /// What a coordinator is given.
    pub fn url(&self) -> &str {
        self.url.as_str()
    }

    /// Runs statements, and returns the first column of their rows as text.
    pub fn run(&self, sql: &str) -> sqlx::Result<Vec<String>> {
        run(&self.url, sql)
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // Fails only if the server is gone, and the database with it.
        let _ = run(&self.server, &format!("DROP DATABASE {} (FORCE)", &self.url.path()[1..]));
    }
}

pub(super) fn run(url: &Url, sql: &str) -> sqlx::Result<Vec<String>> {
    RUNTIME.block_on(async {
        let mut connection = PgConnection::connect(url.as_str()).await?;
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut connection).await?;
        connection.close().await?;
        rows.iter().filter(|row| !row.is_empty()).map(|row| row.try_get_unchecked(0)).collect()
    })
}

/// The folder of the server's programs, which Debian keeps off the `PATH`.
fn programs() -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
    let debian = versions.map(|version| version.unwrap().path().join("bin"));
    let has_server = |folder: &Path| ["initdb", "postgres"].iter().all(|p| folder.join(p).exists());
    let found = std::env::split_paths(&path).chain(debian).find(|folder| has_server(folder));
    found.expect("Postgres is not installed: use scripts/test")
}

pub(super) fn id_of_nobody(kind: &str) -> u32 {
    let output = Command::new("id").args([kind, "nobody"]).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().parse().unwrap()
}
