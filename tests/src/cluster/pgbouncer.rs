//! A real `PgBouncer`.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};

use sqlx::postgres::PgConnectOptions;
use tempfile::TempDir;

use super::Database;
use super::postgres::{id_of_nobody, run};
use crate::{Running, tools};

/// A pooler that is reached through a socket in a private folder, and that stops when dropped.
pub struct PgBouncer {
    process: Option<Running>,
    folder: TempDir,
    /// The lines of its configuration that lead to the database.
    head: String,
}

impl PgBouncer {
    /// Starts in front of `database`, with its defaults but for the lines of `settings`.
    pub fn start(database: &Database, settings: &str) -> Self {
        let folder = TempDir::with_prefix_in("smalti-pgbouncer-", "/tmp").unwrap();
        let options: PgConnectOptions = database.url().parse().unwrap();
        let host = options.get_socket().map_or(options.get_host(), |path| path.to_str().unwrap());
        let url: reqwest::Url = database.url().parse().unwrap();
        let mut head = format!(
            "[databases]\nsmalti = host={host} port={} dbname={} user={} password={}\n\
             [pgbouncer]\nauth_type = any\nunix_socket_dir = {}\n",
            options.get_port(),
            options.get_database().unwrap(),
            options.get_username(),
            url.password().unwrap_or("none"),
            folder.path().display()
        );
        // It refuses to run as root.
        if folder.path().metadata().unwrap().uid() == 0 {
            chown(&folder, Some(id_of_nobody("-u")), None).unwrap();
            head.push_str("user = nobody\n");
        }
        let mut pooler = Self { process: None, folder, head };
        pooler.restart(settings);
        pooler
    }

    /// Kills it, and starts it with other settings.
    pub fn restart(&mut self, settings: &str) {
        self.process = None;
        let file = self.folder.path().join("pgbouncer.ini");
        fs::write(&file, format!("{}{settings}\n", self.head)).unwrap();
        let mut process = tools::start(&format!("pgbouncer {}", file.display()));
        process.wait_for_log("process up");
        self.process = Some(process);
    }

    /// What a coordinator is given.
    pub fn url(&self) -> String {
        format!("postgres://smalti@localhost:6432/smalti?host={}", self.folder.path().display())
    }

    /// Runs statements as another of its clients. It needs `ignore_startup_parameters = extra_float_digits`.
    pub fn run(&self, sql: &str) -> Vec<String> {
        run(&self.url().parse().unwrap(), sql).unwrap()
    }
}
