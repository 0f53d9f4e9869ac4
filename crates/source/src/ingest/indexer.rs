//! Getting a spool's entries into its index in order.

use std::collections::BTreeMap;
use std::io;

use smalti_archive::{DirectoryOptions, Entry, Face};
use smalti_storage::Cancellation;

use super::context::{IngestContext, scratch_error};
use super::index::Index;
use super::sorter::{ENTRIES_IN_MEMORY, Sorter};
use crate::SourceError;

/// How a reader sends its tiles.
#[derive(Clone, Copy)]
pub(super) enum Order {
    /// They are sorted once all have come, and get directories of the usual shape.
    Any,
    /// Face by face, with rising ids. Directories of this shape are encoded as they come.
    Ascending(DirectoryOptions),
}

pub(super) struct Indexer {
    context: IngestContext,
    index: Index,
    /// Empty if the tiles come in order.
    sorters: BTreeMap<Face, Sorter>,
}

impl Indexer {
    pub(super) fn new(context: IngestContext, faces: &'static [Face], order: Order) -> Self {
        let sorter = |&face| (face, Sorter::new(ENTRIES_IN_MEMORY / faces.len()));
        let (options, sorters) = match order {
            Order::Any => (DirectoryOptions::default(), faces.iter().map(sorter).collect()),
            Order::Ascending(options) => (options, BTreeMap::new()),
        };
        Self { context, index: Index::new(faces, options), sorters }
    }

    #[inline]
    pub(super) fn push(&mut self, face: Face, entry: Entry) -> Result<(), SourceError> {
        let Self { context, index, sorters } = self;
        match sorters.get_mut(&face) {
            Some(sorter) => sorter.push(entry, &context.scratch).map_err(in_scratch(context)),
            None => index.push(face, entry).map_err(|problem| problem.at(&context.origin)),
        }
    }

    pub(super) fn finish(self, cancellation: &Cancellation) -> Result<Index, SourceError> {
        let Self { context, mut index, sorters } = self;
        for (face, sorter) in sorters {
            for entry in sorter.into_sorted().map_err(in_scratch(&context))? {
                let entry = cancellation.check().and(entry).map_err(in_scratch(&context))?;
                index.push(face, entry).map_err(|problem| problem.at(&context.origin))?;
            }
        }
        index.end_faces_before(None).map_err(|problem| problem.at(&context.origin))?;
        Ok(index)
    }
}

fn in_scratch(context: &IngestContext) -> impl Fn(io::Error) -> SourceError {
    |error| scratch_error(context.scratch.folder(), error)
}
