//! The directories, metadata and header that finish a spooled archive.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use smalti_archive::{
    Blob, Bounds, Counts, DirectoryOptions, Entry, Extent, Face, FormatError, Header, Section,
    TileId, TreeWriter,
};

use super::context::scratch_error;
use super::diagnostics::Diagnostics;
use super::format::TileFormat;
use crate::{SourceError, Tileset, TilesetError};

const ENTRIES_PER_EXTENT: usize = 1 << 15;

/// Takes entries face by face, in order of their first tile.
pub(super) struct Index {
    options: DirectoryOptions,
    /// The face that is open, and those that follow.
    faces: &'static [Face],
    roots: Vec<Vec<u8>>,
    leaves: Vec<u8>,
    pub(super) extents: BTreeMap<Face, Extent>,
    pub(super) counts: Counts,
    data_end: u64,
    clustered: bool,
    /// This and what follows are of the face that is open.
    tree: TreeWriter,
    extent: Extent,
    /// Not yet in the extent, which is quicker with many at once.
    recent: Vec<Entry>,
    last: Option<(TileId, Blob)>,
}

impl Index {
    pub(super) fn new(faces: &'static [Face], options: DirectoryOptions) -> Self {
        Self {
            options,
            faces,
            roots: Vec::new(),
            leaves: Vec::new(),
            extents: BTreeMap::new(),
            counts: Counts::default(),
            data_end: 0,
            clustered: true,
            tree: TreeWriter::new(options),
            extent: Extent::default(),
            recent: Vec::new(),
            last: None,
        }
    }

    #[inline]
    pub(super) fn push(&mut self, face: Face, mut entry: Entry) -> Result<(), TilesetError> {
        self.end_faces_before(Some(face))?;
        if let Some((end, blob)) = self.last.filter(|&(end, _)| entry.id < end) {
            // The same tile twice is harmless. Two different ones leave no way to choose.
            if blob != entry.blob() {
                return Err(TilesetError::Ambiguous(entry.id.coord()));
            }
            if entry.end() <= end {
                return Ok(());
            }
            entry = entry.clip(&(end..TileId::END));
        }
        self.last = Some((entry.end(), entry.blob()));
        self.counts.tiles += u64::from(entry.run);
        self.clustered &= entry.offset <= self.data_end;
        self.data_end = self.data_end.max(entry.blob().range().end);
        if self.recent.len() == ENTRIES_PER_EXTENT {
            self.extent.include(&self.recent);
            self.recent.clear();
        }
        self.recent.push(entry);
        self.tree.push(entry).map_err(unencodable)
    }

    /// With `None`, ends them all.
    #[inline]
    pub(super) fn end_faces_before(&mut self, face: Option<Face>) -> Result<(), TilesetError> {
        while let Some((&open, later)) = self.faces.split_first()
            && Some(open) != face
        {
            self.end_face(open)?;
            self.faces = later;
        }
        Ok(())
    }

    fn end_face(&mut self, face: Face) -> Result<(), TilesetError> {
        self.extent.include(&std::mem::take(&mut self.recent));
        self.extents.insert(face, std::mem::take(&mut self.extent));
        self.counts.entries += self.tree.entries();
        let tree = std::mem::replace(&mut self.tree, TreeWriter::new(self.options)).finish();
        let tree = tree.map_err(unencodable)?;
        let tree = tree.ok_or(TilesetError::DirectoriesTooSmall(self.options.root_size))?;
        self.roots.push(tree.root);
        self.leaves.extend(tree.leaves);
        (self.tree, self.last) = (TreeWriter::after(self.leaves.len() as u64, self.options), None);
        Ok(())
    }

    pub(super) fn outline(&self) -> Option<(RangeInclusive<u8>, Bounds)> {
        Extent::outline(&self.extents)
    }
}

fn unencodable(cause: FormatError) -> TilesetError {
    TilesetError::Format { part: "the tiles into directories of this shape".into(), cause }
}

/// An archive whose tiles are written, behind room for its header and roots.
pub(super) struct Spooled {
    pub(super) format: TileFormat,
    /// The tiles' zooms, and the box of the deepest.
    pub(super) outline: (RangeInclusive<u8>, Bounds),
    pub(super) path: PathBuf,
    pub(super) file: File,
    pub(super) data: Section,
    pub(super) index: Index,
    pub(super) diagnostics: Diagnostics,
}

impl Spooled {
    /// Frees its space for another attempt.
    pub(super) fn discard(self) {
        let _ = std::fs::remove_file(self.path);
    }

    pub(super) fn seal(mut self, tileset: &Tileset) -> Result<(PathBuf, Diagnostics), SourceError> {
        self.write_rest(tileset).map_err(|error| scratch_error(&self.path, error))?;
        Ok((self.path, self.diagnostics))
    }

    fn write_rest(&mut self, tileset: &Tileset) -> io::Result<()> {
        let Index { options, roots, leaves, counts, clustered, .. } = &self.index;
        let metadata = options
            .compression
            .compress(tileset.metadata.to_json().as_bytes())
            .map_err(io::Error::other)?;
        let mut header = Header {
            counts: *counts,
            clustered: *clustered,
            directory_compression: options.compression,
            tile_compression: self.format.compression,
            tile_type: self.format.tile_type,
            min_zoom: *self.outline.0.start(),
            max_zoom: *self.outline.0.end(),
            bounds: tileset.bounds.unwrap_or_default(),
            center: tileset.center,
            ..Header::default()
        };
        header.lay_out(&roots.iter().map(|root| root.len() as u64).collect::<Vec<_>>(), [0; 3]);
        header.data = self.data;
        header.metadata = header.data.followed_by(metadata.len() as u64);
        header.leaves = header.metadata.followed_by(leaves.len() as u64);
        if let Some(cube) = &mut header.cube {
            cube.leaves = [header.leaves; 5];
        }
        self.file.write_all(&metadata)?;
        self.file.write_all(leaves)?;
        self.file.write_all_at(&[header.encode(), roots.concat()].concat(), 0)
    }
}
