//! Reading MBTiles.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use rusqlite::Connection;
use smalti_archive::TileRect;
use smalti_manifest::Scheme;
use smalti_storage::{Object, Storage};

use super::context::IngestContext;
use super::diagnostics::Diagnostics;
use super::rows::{Rows, broken_json, mentions};
use super::sqlite::{connect, read_metadata, read_tiles, spill_near, stop_on};
use super::sqlite_index::Outline;
use crate::fetch::download;
use crate::{Scope, Source, SourceError, TilesetError};

/// Where SQLite keeps what is committed but not yet in the file, and what must be undone.
const JOURNALS: [&str; 2] = ["-wal", "-journal"];

pub(crate) struct Mbtiles {
    pub(super) database: Object,
    journals: Vec<(&'static str, Object)>,
}

impl Mbtiles {
    /// Looks for the journals that belong to a database.
    pub(crate) async fn find(storage: &Storage, database: Object) -> Result<Self, SourceError> {
        // SQLite keeps them beside the file itself, not beside a link to it.
        let location = database.location().resolved().filter(|location| !location.is_read_only());
        let mut journals = Vec::new();
        for suffix in JOURNALS {
            let beside = location
                .as_ref()
                .and_then(|location| location.sibling(&(location.file_name()? + suffix)).ok());
            match if let Some(beside) = beside {
                storage.open_if_present(&beside).await
            } else {
                Ok(None)
            } {
                Ok(journal) => journals.extend(
                    journal.filter(|journal| journal.size() > 0).map(|journal| (suffix, journal)),
                ),
                // A bucket that may not be listed says "forbidden" for "not found".
                Err(error)
                    if database.location().as_path().is_none() && !error.kind.is_transient() => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(Self { database, journals })
    }

    fn files(&self) -> impl Iterator<Item = (&str, &Object)> {
        [("", &self.database)]
            .into_iter()
            .chain(self.journals.iter().map(|(suffix, journal)| (*suffix, journal)))
    }

    pub(crate) fn version(&self) -> Option<String> {
        Some(self.files().map(|(_, file)| file.version()).collect::<Option<Vec<_>>>()?.join(" "))
    }

    pub(crate) async fn ingest(
        self,
        chosen: Option<Scheme>,
        scope: &Scope,
        context: IngestContext,
    ) -> Result<Source, SourceError> {
        let part = |outline: &Outline, scheme| outline.rects_for(scope, scheme);
        Ok(self.ingest_part(chosen, Some(part).filter(|_| !scope.is_whole()), context).await?.0)
    }

    /// The file, if SQLite can read it where it is. A journal can only be applied by writing.
    pub(super) fn in_place(&self) -> Option<&Path> {
        self.database.location().as_path().filter(|_| self.journals.is_empty())
    }

    /// Ingests the rows in the rectangles that `part` gives, or all if there is no index to find them by.
    ///
    /// With a part comes the way that its rows count.
    pub(super) async fn ingest_part(
        &self,
        chosen: Option<Scheme>,
        part: Option<impl Fn(&Outline, Scheme) -> Vec<TileRect>>,
        context: IngestContext,
    ) -> Result<(Source, Option<Scheme>), SourceError> {
        let origin = self.database.location().clone();
        self.ensure_whole().map_err(|problem| problem.at(&origin))?;
        let in_place = self.in_place();
        let (path, is_copy) = (
            in_place.map_or_else(|| context.scratch.new_path(), Path::to_owned),
            in_place.is_none(),
        );
        for (suffix, file) in self.files().filter(|_| is_copy) {
            let mut name = path.clone().into_os_string();
            name.push(suffix);
            download(file, &PathBuf::from(name)).await?;
        }

        // No real table has more rows than its file has bytes, but a view can have any number.
        let max_rows = self.files().map(|(_, file)| file.size()).sum();
        let database = Database { path, is_copy, context: context.clone() };
        let opening = database.query(move |connection| {
            let mut diagnostics = Diagnostics::default();
            Ok((read_metadata(connection, max_rows, &mut diagnostics)?, diagnostics))
        });
        let (mut metadata, mut diagnostics) = opening.await?;
        let may_say_xyz = broken_json(&metadata).is_some_and(|json| mentions(json, "xyz"));
        metadata.unpack(&mut diagnostics.warner());
        let rows = Rows::of_mbtiles(chosen, may_say_xyz || metadata.has_scheme("xyz"));

        let is_part = part.is_some();
        let outline = database
            .query(move |connection| Ok(is_part.then(|| Outline::of(connection)).flatten()))
            .await?;
        let whole = outline.as_ref().map(|outline| outline.extent(rows.presumed));

        let (this, database) = (self, &database);
        let (part, last_read) = (outline.as_ref().zip(part.as_ref()), &Mutex::new(None));
        let read = |scheme, batches| async move {
            let rects = part.map(|(outline, part)| part(outline, scheme));
            *last_read.lock().unwrap_or_else(PoisonError::into_inner) = part.and(Some(scheme));
            let read = database
                .query(move |connection| read_tiles(connection, max_rows, scheme, rects, &batches))
                .await;
            // If the file changed while it was read, that is the error to report.
            for (_, file) in this.files() {
                file.ensure_unchanged().await?;
            }
            read
        };
        let source = context.ingest(metadata, diagnostics, rows, whole, read).await?;
        Ok((source, *last_read.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    /// SQLite would call a short file "malformed", and only on reaching the missing part.
    fn ensure_whole(&self) -> Result<(), TilesetError> {
        let (start, size) = (self.database.start(), self.database.size());
        let number = |at: usize, width: usize| {
            start
                .get(at..at + width)
                .map(|bytes| bytes.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)))
        };
        let end = match (number(16, 2), number(28, 4), number(92, 4)) {
            (Some(page), Some(pages), valid_for @ Some(_)) if valid_for == number(24, 4) => {
                pages * if page == 1 { 1 << 16 } else { page }
            }
            (.., Some(_)) => 0,
            _ => 100,
        };
        if end > size && self.journals.is_empty() {
            Err(TilesetError::Truncated { part: "the database".into(), end, size })
        } else {
            Ok(())
        }
    }
}

/// The file that SQLite reads: the source itself, or a copy in scratch space.
struct Database {
    path: PathBuf,
    is_copy: bool,
    context: IngestContext,
}

impl Database {
    async fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> Result<T, TilesetError> + Send + 'static,
    ) -> Result<T, SourceError> {
        let (path, is_copy, origin) =
            (self.path.clone(), self.is_copy, self.context.origin.clone());
        let in_scratch = self.context.scratch.new_path();
        let work = self.context.blocking(move |cancellation| {
            let connection = connect(&path, is_copy)
                .and_then(|connection| spill_near(&in_scratch, connection))
                .and_then(|connection| stop_on(cancellation, connection));
            connection
                .map_err(TilesetError::from)
                .and_then(|connection| query(&connection))
                .map_err(|problem| problem.at(&origin))
        });
        work.await
    }
}
