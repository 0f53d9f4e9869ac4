/// Why text is not a location. The message never repeats the text, which may hold a secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LocationError {
    /// There is no text.
    #[error("the location is empty")]
    Empty,
    /// The scheme is not one of ours.
    #[error(
        "`{0}://` is not supported: use a path, or a file, s3, gs, az, github, http or https URL"
    )]
    Scheme(String),
    /// The URL does not parse, or means nothing.
    #[error("the URL is not valid: {0}")]
    Invalid(String),
    /// A bucket URL carries what looks like credentials.
    #[error(
        "a bucket URL takes no credentials or query: set them in the environment, or use a presigned https URL"
    )]
    Credentials,
    /// A name that should be relative is not.
    #[error("it must be a relative path that stays in the same store")]
    NotRelative,
}
