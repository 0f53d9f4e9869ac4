use crate::error::StartError;

/// The bearer tokens that a coordinator accepts. A kind has two while it is being rotated.
pub struct Tokens {
    /// Those of clients.
    pub clients: Vec<String>,
    /// Those of clients that may only read.
    pub readers: Vec<String>,
    /// Those of workers.
    pub workers: Vec<String>,
}

impl Tokens {
    pub(crate) fn guard_everything(&self) -> bool {
        !self.clients.is_empty() && !self.workers.is_empty()
    }

    /// Fails if a reader could in fact do more than read.
    pub(crate) fn check(&self) -> Result<(), StartError> {
        let does_more = |token: &String| {
            self.clients.is_empty() || self.clients.contains(token) || self.workers.contains(token)
        };
        if self.readers.iter().any(does_more) { Err(StartError::ReadToken) } else { Ok(()) }
    }
}
