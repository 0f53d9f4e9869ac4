//! Sorting more entries than memory holds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use rayon::slice::ParallelSliceMut;
use smalti_archive::{Entry, TileId};
use smalti_storage::Scratch;

/// 48 MiB of entries. A planet of single tiles makes under a thousand spills.
pub(super) const ENTRIES_IN_MEMORY: usize = 1 << 21;
const SPILL_BUFFER: usize = 32 << 10;

pub(super) struct Sorter {
    capacity: usize,
    held: Vec<Entry>,
    /// Sorted files, and how many entries each has.
    spills: Vec<(File, usize)>,
}

impl Sorter {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, held: Vec::new(), spills: Vec::new() }
    }

    #[inline]
    pub(super) fn push(&mut self, entry: Entry, scratch: &Scratch) -> io::Result<()> {
        entry.append_to(&mut self.held);
        if self.held.len() >= self.capacity { self.spill(scratch) } else { Ok(()) }
    }

    fn spill(&mut self, scratch: &Scratch) -> io::Result<()> {
        let mut file = BufWriter::new(File::create_new(scratch.new_path())?);
        let held = sorted(std::mem::take(&mut self.held));
        for entry in &held {
            let words =
                [entry.id.0, entry.offset, u64::from(entry.length) << 32 | u64::from(entry.run)];
            file.write_all(words.map(u64::to_le_bytes).as_flattened())?;
        }
        let mut file = file.into_inner()?;
        file.rewind()?;
        self.spills.push((file, held.len()));
        Ok(())
    }

    /// Every entry, by its first tile.
    pub(super) fn into_sorted(self) -> io::Result<impl Iterator<Item = io::Result<Entry>>> {
        let mut parts: Vec<Box<dyn Iterator<Item = io::Result<Entry>>>> =
            vec![Box::new(sorted(self.held).into_iter().map(Ok))];
        for (file, count) in self.spills {
            let mut file = BufReader::with_capacity(SPILL_BUFFER, file);
            parts.push(Box::new((0..count).map(move |_| read_entry(&mut file))));
        }
        let mut heads = vec![Entry::default(); parts.len()];
        let mut advance = move |part: usize, heads: &mut [Entry]| -> io::Result<_> {
            Ok(parts[part].next().transpose()?.map(|entry| {
                heads[part] = entry;
                Reverse((entry.id, part))
            }))
        };
        let mut queue = BinaryHeap::new();
        for part in 0..heads.len() {
            queue.extend(advance(part, &mut heads)?);
        }
        Ok(std::iter::from_fn(move || {
            let Reverse((_, part)) = queue.pop()?;
            let entry = heads[part];
            Some(advance(part, &mut heads).map(|next| queue.extend(next)).map(|()| entry))
        }))
    }
}

/// Runs that were apart only because of the order they came in are joined.
fn sorted(mut entries: Vec<Entry>) -> Vec<Entry> {
    entries.par_sort_unstable_by_key(|entry| entry.id);
    entries.dedup_by(|next, last| match last.run.checked_add(next.run) {
        Some(run) if last.blob() == next.blob() && last.end() == next.id => {
            last.run = run;
            true
        }
        _ => false,
    });
    entries
}

#[expect(clippy::cast_possible_truncation, reason = "two halves of one word")]
fn read_entry(file: &mut impl Read) -> io::Result<Entry> {
    let mut words = [[0; 8]; 3];
    file.read_exact(words.as_flattened_mut())?;
    let [id, offset, both] = words.map(u64::from_le_bytes);
    Ok(Entry { id: TileId(id), offset, length: (both >> 32) as u32, run: both as u32 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_come_back_in_order_from_many_spills() {
        let parent = tempfile::tempdir().unwrap();
        let scratch = Scratch::create(parent.path()).unwrap();
        let ordered: Vec<_> = (0..1000u32)
            .map(|n| Entry {
                id: TileId(n.into()),
                offset: u64::from(n) << 33,
                length: n + 1,
                run: 1,
            })
            .collect();
        let (mut shuffled, mut sorter) = (ordered.clone(), Sorter::new(64));
        fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
        shuffled.into_iter().try_for_each(|entry| sorter.push(entry, &scratch)).unwrap();
        assert_eq!(sorter.spills.len(), 15);
        assert_eq!(sorter.into_sorted().unwrap().collect::<io::Result<Vec<_>>>().unwrap(), ordered);
    }
}
