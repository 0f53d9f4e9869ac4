use crate::slice::request::SliceOptions;

/// How much a slice may hold.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// The size that no slice exceeds.
    pub(super) limit: u64,
    /// The bytes of a slice's header and metadata.
    pub(super) overhead: u64,
    /// The percentage that new cuts leave free.
    pub(super) headroom: u8,
}

impl Budget {
    pub(crate) fn new(options: &SliceOptions, overhead: u64) -> Self {
        Self { limit: options.size_limit.bytes(), overhead, headroom: options.headroom }
    }

    /// The weight that a new cut aims for. Estimates err by a percent or so either way.
    pub(super) fn capacity(self) -> u64 {
        let room = self.limit.saturating_sub(self.overhead) / 64 * 63;
        (room / 100 * (100 - u64::from(self.headroom))).max(1)
    }
}
