//! How the suite sets up and inspects each store, without the code under test.

use std::fs::{self, File};
use std::time::Duration;

use bytes::Bytes;
use smalti_storage::{Location, Object, Storage};
use smalti_tests::server::{Azurite, FileServer, GitHub, Habit, Quirks, S3, StandIn};
use smalti_tests::{Sandbox, block_on};

/// A place that can be read. Names are relative, with `/` between their parts.
pub(super) trait Store {
    fn empty() -> Self;

    /// The variables that lead a client to this store.
    fn settings(&self) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// A new client, which reaches nothing but this store.
    fn storage(&self) -> Storage {
        Storage::new(self.settings().into_iter().map(|(name, value)| (name.to_owned(), value)))
    }

    fn location(&self, name: &str) -> Location;

    /// Creates or replaces a file.
    fn put_file(&self, name: &str, content: Bytes);

    fn remove_file(&self, name: &str);

    /// Creates a file and opens it with a new client.
    fn opened(&self, name: &str, content: Bytes) -> Object {
        self.put_file(name, content);
        block_on(self.storage().open(&self.location(name))).unwrap()
    }
}

/// A place that can be written too.
pub(super) trait WritableStore: Store {
    fn read_file(&self, name: &str) -> Vec<u8>;

    /// The size of the smallest file that it takes.
    fn least_size(&self) -> usize {
        0
    }

    /// The sorted names in a folder, with any hidden files and unfinished uploads.
    fn contents(&self, folder: &str) -> Vec<String>;
}

impl Store for Sandbox {
    fn empty() -> Self {
        Sandbox::empty()
    }

    fn location(&self, name: &str) -> Location {
        self.path(name).into()
    }

    fn put_file(&self, name: &str, content: Bytes) {
        let earlier = fs::metadata(self.path(name)).and_then(|file| file.modified());
        self.write(name, content);
        // Two writes within one tick of the file system's clock would get the same time.
        if let Ok(earlier) = earlier {
            let file = File::open(self.path(name)).unwrap();
            file.set_modified(earlier + Duration::from_secs(1)).unwrap();
        }
    }

    fn remove_file(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }
}

impl WritableStore for Sandbox {
    fn read_file(&self, name: &str) -> Vec<u8> {
        self.read(name)
    }

    fn contents(&self, folder: &str) -> Vec<String> {
        self.files_in(folder)
    }
}

impl Store for S3 {
    fn empty() -> Self {
        Self::start()
    }

    fn settings(&self) -> Vec<(&'static str, String)> {
        Self::settings_for(self.endpoint())
    }

    fn location(&self, name: &str) -> Location {
        format!("s3://{}", in_bucket(name)).parse().unwrap()
    }

    fn put_file(&self, name: &str, content: Bytes) {
        self.put(&in_bucket(name), content.into());
    }

    fn remove_file(&self, name: &str) {
        self.remove(&in_bucket(name));
    }
}

impl WritableStore for S3 {
    fn read_file(&self, name: &str) -> Vec<u8> {
        self.read(&in_bucket(name))
    }

    fn contents(&self, folder: &str) -> Vec<String> {
        [self.list(&in_bucket(folder)), self.unfinished_uploads()].concat()
    }
}

fn in_bucket(name: &str) -> String {
    format!("mosaics/{name}")
}

impl Store for FileServer {
    fn empty() -> Self {
        Self::start(Quirks::default())
    }

    fn location(&self, name: &str) -> Location {
        self.url(name).parse().unwrap()
    }

    fn put_file(&self, name: &str, content: Bytes) {
        self.put(name, content);
    }

    fn remove_file(&self, name: &str) {
        self.remove(name);
    }
}

impl Store for Azurite {
    fn empty() -> Self {
        Self::start()
    }

    fn settings(&self) -> Vec<(&'static str, String)> {
        Azurite::settings(self)
    }

    fn location(&self, name: &str) -> Location {
        self.url(name).parse().unwrap()
    }

    fn put_file(&self, name: &str, content: Bytes) {
        self.put(name, content);
    }

    fn remove_file(&self, name: &str) {
        self.remove(name);
    }
}

impl WritableStore for Azurite {
    fn read_file(&self, name: &str) -> Vec<u8> {
        self.read(name).1.into()
    }

    fn contents(&self, folder: &str) -> Vec<String> {
        self.list(&format!("{folder}/"))
    }
}

/// A stand-in with the habit at this place in [`HABITS`].
pub(super) struct Played<const HABIT: usize>(StandIn);

const HABITS: [Habit; 4] =
    [Habit::Google, Habit::BareETags, Habit::RefusesConditions, Habit::IgnoresConditions];
pub(super) type Google = Played<0>;
pub(super) type BareETags = Played<1>;
pub(super) type RefusesConditions = Played<2>;
pub(super) type IgnoresConditions = Played<3>;

impl<const HABIT: usize> Store for Played<HABIT> {
    fn empty() -> Self {
        Self(StandIn::start(HABITS[HABIT]))
    }

    fn settings(&self) -> Vec<(&'static str, String)> {
        self.0.settings()
    }

    fn location(&self, name: &str) -> Location {
        self.0.url(name).parse().unwrap()
    }

    fn put_file(&self, name: &str, content: Bytes) {
        self.0.put(name, content);
    }

    fn remove_file(&self, name: &str) {
        self.0.remove(name);
    }
}

impl<const HABIT: usize> WritableStore for Played<HABIT> {
    fn read_file(&self, name: &str) -> Vec<u8> {
        self.0.read(name).into()
    }

    fn contents(&self, folder: &str) -> Vec<String> {
        self.0.list(&format!("{folder}/"))
    }
}

/// A repository in which each folder is a release.
pub(super) struct Releases<const IS_PRIVATE: bool>(GitHub);

impl<const IS_PRIVATE: bool> Store for Releases<IS_PRIVATE> {
    fn empty() -> Self {
        Self(if IS_PRIVATE { GitHub::private() } else { GitHub::start() })
    }

    fn settings(&self) -> Vec<(&'static str, String)> {
        self.0.settings()
    }

    fn location(&self, name: &str) -> Location {
        format!("github://{}/{name}", GitHub::REPOSITORY).parse().unwrap()
    }

    fn put_file(&self, name: &str, content: Bytes) {
        let (tag, name) = name.split_once('/').unwrap();
        self.0.put(tag, name, content);
    }

    fn remove_file(&self, name: &str) {
        let (tag, name) = name.split_once('/').unwrap();
        self.0.remove(tag, name);
    }
}

impl<const IS_PRIVATE: bool> WritableStore for Releases<IS_PRIVATE> {
    fn read_file(&self, name: &str) -> Vec<u8> {
        let (tag, name) = name.split_once('/').unwrap();
        self.0.read(tag, name).into()
    }

    fn least_size(&self) -> usize {
        1
    }

    fn contents(&self, folder: &str) -> Vec<String> {
        assert_eq!(self.0.offences(), [""; 0]);
        self.0.names(folder)
    }
}
