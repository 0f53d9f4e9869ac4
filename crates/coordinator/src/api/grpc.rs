use std::sync::Arc;

use tonic::{Response, Status};

use crate::coordinator::Coordinator;

/// What the gRPC services are implemented on.
#[derive(Clone)]
pub(super) struct Grpc(pub(super) Arc<Coordinator>);

pub(super) type Reply<T> = Result<Response<T>, Status>;
