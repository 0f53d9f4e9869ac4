use std::net::SocketAddr;

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use smalti_storage::Location;
use tonic::{Code, Status};

/// Why a coordinator cannot start.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum StartError {
    #[error(
        "{0} is not a loopback address, so both SMALTI_TOKEN and SMALTI_WORKER_TOKEN must be set"
    )]
    OpenToTheNetwork(SocketAddr),
    #[error(
        "SMALTI_READ_TOKEN needs SMALTI_TOKEN to be set, and must differ from the other tokens"
    )]
    ReadToken,
    #[error("webhooks need http(s) prefixes, and SMALTI_WEBHOOK_SECRET to sign their calls with")]
    Webhooks,
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, std::io::Error),
    #[error("cannot set up TLS from {0}: {1}")]
    Tls(String, String),
    #[error("the database URL must look like postgres://USER:PASSWORD@HOST/DATABASE")]
    DatabaseUrl,
    #[error("cannot open the database: {}", without_source_line(.0))]
    Database(#[from] sqlx::Error),
    #[error("cannot migrate the database: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error(
        "the database needs migrating, which this role may not do ({}): run `smalti migrate` as the tables' owner",
        without_source_line(.0)
    )]
    MayNotMigrate(#[source] sqlx::Error),
    #[error("cannot describe the gRPC API: {0}")]
    Reflection(#[from] tonic_reflection::server::Error),
}

/// sqlx adds the line of Postgres's own source that raised an error.
fn without_source_line(error: &sqlx::Error) -> String {
    error.as_database_error().map_or_else(|| error.to_string(), |error| error.message().into())
}

/// Why a call failed. This is the one place that gives each reason its gRPC and HTTP status.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ApiError {
    #[error("{0}")]
    Invalid(String),
    #[error("the body is larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("send the body with Content-Type: application/json")]
    NotJson,
    #[error("a valid bearer token is needed")]
    Unauthenticated,
    #[error("this token may only read")]
    ReadOnlyToken,
    #[error("{0} is outside the prefixes that jobs may use")]
    Forbidden(Location),
    #[error("a coordinator without tokens answers only to localhost or a loopback address")]
    ForeignHost,
    #[error("there is no such {0}")]
    NotFound(&'static str),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    WrongState(String),
    #[error("the lease is no longer held")]
    LeaseLost,
    #[error("the coordinator is shutting down")]
    ShuttingDown,
    #[error("the coordinator's loop for {0} is stuck")]
    Stuck(&'static str),
    /// The cause is for the log. Clients have no use for it.
    #[error("the database is not available")]
    Database(#[source] sqlx::Error),
}

impl ApiError {
    pub(crate) fn invalid(cause: impl std::fmt::Display) -> Self {
        Self::Invalid(cause.to_string())
    }

    fn statuses(&self) -> (Code, StatusCode) {
        match self {
            Self::Invalid(_) => (Code::InvalidArgument, StatusCode::BAD_REQUEST),
            Self::TooLarge(_) => (Code::InvalidArgument, StatusCode::PAYLOAD_TOO_LARGE),
            Self::NotJson => (Code::InvalidArgument, StatusCode::UNSUPPORTED_MEDIA_TYPE),
            Self::Unauthenticated => (Code::Unauthenticated, StatusCode::UNAUTHORIZED),
            Self::Forbidden(_) | Self::ForeignHost | Self::ReadOnlyToken => {
                (Code::PermissionDenied, StatusCode::FORBIDDEN)
            }
            Self::NotFound(_) => (Code::NotFound, StatusCode::NOT_FOUND),
            Self::Conflict(_) => (Code::AlreadyExists, StatusCode::CONFLICT),
            Self::WrongState(_) => (Code::FailedPrecondition, StatusCode::CONFLICT),
            Self::LeaseLost => (Code::Aborted, StatusCode::CONFLICT),
            Self::ShuttingDown | Self::Stuck(_) | Self::Database(_) => {
                (Code::Unavailable, StatusCode::SERVICE_UNAVAILABLE)
            }
        }
    }
}

impl From<sqlx::Error> for ApiError {
    fn from(error: sqlx::Error) -> Self {
        tracing::warn!(cause = error.to_string(), "a database call failed");
        Self::Database(error)
    }
}

impl From<ApiError> for Status {
    fn from(error: ApiError) -> Self {
        Self::new(error.statuses().0, error.to_string())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let challenge =
            matches!(self, Self::Unauthenticated).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (self.statuses().1, challenge, Json(json!({"error": self.to_string()}))).into_response()
    }
}
