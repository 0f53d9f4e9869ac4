use std::io;

use smalti_engine::{Error, ErrorKind};
use smalti_footprint::index::IndexError;
use smalti_source::SourceError;

/// Why a command did not do its job.
pub(crate) enum CommandError {
    /// The arguments make no sense.
    Usage(String),
    Failed(String),
    /// Whoever read our output has stopped, as `head` does.
    PipeClosed,
}

impl CommandError {
    pub(crate) fn of_file(path: &std::path::Path, error: &io::Error) -> Self {
        Self::Failed(format!("{}: {error}", path.display()))
    }

    pub(crate) fn of_stdout(error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::PipeClosed,
            _ => Self::Failed(format!("cannot write to standard output: {error}")),
        }
    }
}

impl From<Error> for CommandError {
    fn from(error: Error) -> Self {
        if error.kind() == ErrorKind::Usage {
            Self::Usage(error.to_string())
        } else {
            Self::Failed(error.to_string())
        }
    }
}

impl From<SourceError> for CommandError {
    fn from(error: SourceError) -> Self {
        Error::from(error).into()
    }
}

impl From<IndexError> for CommandError {
    fn from(error: IndexError) -> Self {
        if error.is_usage() {
            Self::Usage(error.to_string())
        } else {
            Self::Failed(error.to_string())
        }
    }
}

impl From<tonic::Status> for CommandError {
    fn from(status: tonic::Status) -> Self {
        // A status that the coordinator sent has no source; one from the transport does.
        let cause =
            std::iter::successors(std::error::Error::source(&status), |&error| error.source())
                .last();
        match (status.code(), cause) {
            (_, Some(cause)) => Self::Failed(format!("cannot reach the coordinator: {cause}")),
            (tonic::Code::InvalidArgument, None) => Self::Usage(status.message().into()),
            (_, None) => Self::Failed(format!("the coordinator answered: {}", status.message())),
        }
    }
}

impl From<smalti_storage::StorageError> for CommandError {
    fn from(error: smalti_storage::StorageError) -> Self {
        Error::from(error).into()
    }
}
