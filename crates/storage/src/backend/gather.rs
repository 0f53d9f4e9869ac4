//! Turning many small ranges into few reads.

use std::ops::Range;

/// How far reads are merged.
#[derive(Clone, Copy)]
pub(crate) struct Merging {
    /// The most unwanted bytes between two ranges of one read.
    pub(crate) max_gap: u64,
    /// The most bytes in one read.
    pub(crate) max_read: u64,
}

/// One wanted range, and where it goes in the result.
#[derive(Clone, Copy, Debug)]
struct Part {
    from: u64,
    length: usize,
    to: usize,
}

/// The reads that fetch some ranges, and how their bytes make up the ranges laid end to end.
pub(crate) struct Gather {
    parts: Vec<Part>,
    reads: Vec<Read>,
    length: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Read {
    pub(crate) bytes: Range<u64>,
    parts: Range<usize>,
}

#[expect(clippy::cast_possible_truncation, reason = "no part or read is longer than `max_read`")]
impl Gather {
    pub(crate) fn plan(ranges: &[Range<u64>], merging: Merging) -> Self {
        let (mut parts, mut length) = (Vec::with_capacity(ranges.len()), 0);
        for range in ranges {
            for from in range.clone().step_by(merging.max_read as usize) {
                let part = Part {
                    from,
                    length: (range.end - from).min(merging.max_read) as usize,
                    to: length,
                };
                length += part.length;
                parts.push(part);
            }
        }
        parts.sort_unstable_by_key(|part| part.from);

        let mut reads = Vec::<Read>::new();
        for (index, part) in parts.iter().enumerate() {
            let end = part.from + part.length as u64;
            match reads.last_mut() {
                Some(read)
                    if part.from <= read.bytes.end + merging.max_gap
                        && end - read.bytes.start <= merging.max_read =>
                {
                    read.bytes.end = read.bytes.end.max(end);
                    read.parts.end = index + 1;
                }
                _ => reads.push(Read { bytes: part.from..end, parts: index..index + 1 }),
            }
        }
        Self { parts, reads, length }
    }

    /// The length of the result.
    pub(crate) fn length(&self) -> usize {
        self.length
    }

    pub(crate) fn reads(&self) -> &[Read] {
        &self.reads
    }

    /// Where a read lands in the result, if it can go there as it is.
    pub(crate) fn destination(&self, read: &Read) -> Option<Range<usize>> {
        match &self.parts[read.parts.clone()] {
            [only] => Some(only.to..only.to + only.length),
            _ => None,
        }
    }

    /// Copies what is wanted of a read's bytes into the result.
    pub(crate) fn scatter(&self, read: &Read, fetched: &[u8], result: &mut [u8]) {
        self.scatter_chunk(read, read.bytes.start, fetched, result);
    }

    /// As [`scatter`](Self::scatter), for a chunk that lies at `position` in the object.
    pub(crate) fn scatter_chunk(
        &self,
        read: &Read,
        position: u64,
        chunk: &[u8],
        result: &mut [u8],
    ) {
        let end = position + chunk.len() as u64;
        for part in self.parts[read.parts.clone()].iter().take_while(|part| part.from < end) {
            let (from, to) = (part.from.max(position), end.min(part.from + part.length as u64));
            if from < to {
                let wanted = &chunk[(from - position) as usize..(to - position) as usize];
                result[part.to + (from - part.from) as usize..][..wanted.len()]
                    .copy_from_slice(wanted);
            }
        }
    }
}

impl Read {
    #[expect(clippy::cast_possible_truncation, reason = "no read is longer than `max_read`")]
    pub(crate) fn length(&self) -> usize {
        (self.bytes.end - self.bytes.start) as usize
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    const SMALL: Merging = Merging { max_gap: 4, max_read: 32 };

    #[test]
    fn near_ranges_share_a_read_and_far_ones_do_not() {
        let gather = Gather::plan(&[14..20, 0..10, 25..30], SMALL);
        assert_eq!(
            gather.reads().iter().map(|read| read.bytes.clone()).collect::<Vec<_>>(),
            [0..20, 25..30]
        );
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn the_result_is_the_ranges_end_to_end(ranges in prop::collection::vec((0..200u64, 0..50u64), 0..20), chunk in 1..40usize) {
            let ranges: Vec<_> = ranges.into_iter().map(|(start, length)| start..start + length).collect();
            let file = |range: Range<u64>| range.map(|at| u8::try_from(at).unwrap()).collect::<Vec<_>>();
            let gather = Gather::plan(&ranges, SMALL);
            let mut result = vec![0; gather.length()];
            for read in gather.reads() {
                prop_assert!(read.length() <= 32);
                for (position, bytes) in read.bytes.clone().step_by(chunk).zip(file(read.bytes.clone()).chunks(chunk)) {
                    gather.scatter_chunk(read, position, bytes, &mut result);
                }
            }
            prop_assert_eq!(result, ranges.into_iter().flat_map(file).collect::<Vec<_>>());
        }
    }
}
