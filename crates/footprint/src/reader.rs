use std::io::{self, Read, Seek, SeekFrom};

use bytes::Bytes;
use smalti_storage::{Object, StorageError};
use tokio::runtime::Handle;

/// Most headers are in the bytes read on opening. The rest are fetched this much at a time.
const BLOCK: u64 = 256 << 10;

/// An object as a file, for a decoder that runs on a blocking thread.
pub(crate) struct Reader {
    object: Object,
    position: u64,
    /// The latest block, and where it starts.
    block: (u64, Bytes),
    /// Kept whole, because the decoder would blame the file for it.
    pub(crate) storage_error: Option<StorageError>,
}

impl Reader {
    pub(crate) fn new(object: Object) -> Self {
        Self { object, position: 0, block: (0, Bytes::new()), storage_error: None }
    }

    fn at_hand(&self) -> &[u8] {
        let from = |start: u64, bytes| {
            <[u8]>::get(bytes, usize::try_from(self.position.checked_sub(start)?).ok()?..)
                .filter(|rest| !rest.is_empty())
        };
        from(0, self.object.start())
            .or_else(|| from(self.block.0, &self.block.1))
            .unwrap_or_default()
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.at_hand().is_empty() && self.position < self.object.size() {
            let range = self.position..self.object.size().min(self.position + BLOCK);
            match Handle::current().block_on(self.object.read(range)) {
                Ok(bytes) => self.block = (self.position, bytes),
                Err(storage_error) => self.storage_error = Some(storage_error),
            }
        }
        let length = self.at_hand().read(buffer)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.object.size().checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
