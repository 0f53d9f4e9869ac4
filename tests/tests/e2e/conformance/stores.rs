//! How the suite sets up and inspects each store, without the code under test.

use std::fs::{self, File};
use std::time::Duration;

use bytes::Bytes;
use smalti_storage::{Location, Object, Storage};
use smalti_tests::server::{FileServer, Quirks, S3};
use smalti_tests::{Sandbox, block_on};

/// A place that can be read. Names are relative, with `/` between their parts.
pub(super) trait Store {
    fn empty() -> Self;

    /// A new client, which reaches nothing but this store.
    fn storage(&self) -> Storage;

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

    /// The sorted names in a folder, with any hidden files and unfinished uploads.
    fn contents(&self, folder: &str) -> Vec<String>;
}

impl Store for Sandbox {
    fn empty() -> Self {
        Sandbox::empty()
    }

    fn storage(&self) -> Storage {
        Storage::new([])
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

    fn storage(&self) -> Storage {
        let settings = [
            ("AWS_ENDPOINT", self.endpoint()),
            ("AWS_ACCESS_KEY_ID", Self::ACCESS_KEY),
            ("AWS_SECRET_ACCESS_KEY", Self::SECRET_KEY),
            ("AWS_REGION", Self::REGION),
        ];
        Storage::new(settings.map(|(name, value)| (name.to_owned(), value.to_owned())))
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

    fn storage(&self) -> Storage {
        Storage::new([])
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
