//! A receiver of OTLP.

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::State;
use axum::routing::post;
use bytes::Bytes;
use opentelemetry_proto::tonic::collector::metrics::v1::metrics_service_server::{
    MetricsService, MetricsServiceServer,
};
use opentelemetry_proto::tonic::collector::metrics::v1::{
    ExportMetricsServiceRequest, ExportMetricsServiceResponse,
};
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{
    TraceService, TraceServiceServer,
};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use opentelemetry_proto::tonic::common::v1::{KeyValue, any_value};
use opentelemetry_proto::tonic::metrics::v1::{metric, number_data_point};
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;
use prost::Message;
use tokio::task::JoinHandle;
use tonic::service::Routes;
use tonic::{Request, Response, Status};

use crate::RUNTIME;

/// A collector that speaks one protocol, and keeps what it is sent.
pub struct Collector {
    /// What `OTEL_EXPORTER_OTLP_ENDPOINT` is to be.
    pub endpoint: String,
    inbox: Inbox,
    task: JoinHandle<()>,
}

/// A finished span, with its ids in hexadecimal.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the fields are those of OTLP")]
pub struct Span {
    pub service: String,
    pub name: String,
    pub trace: String,
    pub id: String,
    pub parent: String,
    pub attributes: HashMap<String, String>,
    pub error: Option<String>,
}

#[derive(Clone, Default)]
struct Inbox(Arc<Mutex<Received>>);

#[derive(Default)]
struct Received {
    spans: Vec<Span>,
    /// The latest total of each counter, by its name and its process.
    counters: HashMap<String, HashMap<String, i64>>,
}

impl Collector {
    /// Listens on a free port for `grpc` or `http/protobuf`.
    pub fn start(protocol: &str) -> Self {
        Self::on(TcpListener::bind("127.0.0.1:0").unwrap(), protocol)
    }

    /// Listens on a given socket.
    pub fn on(socket: TcpListener, protocol: &str) -> Self {
        let (inbox, endpoint) =
            (Inbox::default(), format!("http://{}", socket.local_addr().unwrap()));
        let routes = if protocol == "grpc" { inbox.grpc_routes() } else { inbox.http_routes() };
        socket.set_nonblocking(true).unwrap();
        let task = RUNTIME.spawn(async {
            axum::serve(tokio::net::TcpListener::from_std(socket).unwrap(), routes).await.unwrap();
        });
        Self { endpoint, inbox, task }
    }

    /// Every span so far.
    pub fn spans(&self) -> Vec<Span> {
        self.inbox.0.lock().unwrap().spans.clone()
    }

    /// A counter's sum over all processes, if any has reported it.
    pub fn total(&self, counter: &str) -> Option<usize> {
        let sum: i64 = self.inbox.0.lock().unwrap().counters.get(counter)?.values().sum();
        Some(sum.try_into().unwrap())
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Inbox {
    fn grpc_routes(&self) -> Router {
        Routes::new(TraceServiceServer::new(self.clone()))
            .add_service(MetricsServiceServer::new(self.clone()))
            .into_axum_router()
    }

    fn http_routes(&self) -> Router {
        let traces = |State(inbox): State<Self>, body: Bytes| async move {
            inbox.take_traces(Message::decode(body).unwrap());
        };
        let metrics = |State(inbox): State<Self>, body: Bytes| async move {
            inbox.take_metrics(Message::decode(body).unwrap());
        };
        Router::new()
            .route("/v1/traces", post(traces))
            .route("/v1/metrics", post(metrics))
            .with_state(self.clone())
    }

    fn take_traces(&self, request: ExportTraceServiceRequest) {
        for batch in request.resource_spans {
            let resource = as_text(batch.resource.unwrap().attributes);
            let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
            self.0.lock().unwrap().spans.extend(spans.map(|span| {
                Span {
                    service: resource["service.name"].clone(),
                    name: span.name,
                    trace: hex(&span.trace_id),
                    id: hex(&span.span_id),
                    parent: hex(&span.parent_span_id),
                    attributes: as_text(span.attributes),
                    error: span
                        .status
                        .filter(|status| status.code() == StatusCode::Error)
                        .map(|status| status.message),
                }
            }));
        }
    }

    fn take_metrics(&self, request: ExportMetricsServiceRequest) {
        for batch in request.resource_metrics {
            let process = &as_text(batch.resource.unwrap().attributes)["service.instance.id"];
            for metric in batch.scope_metrics.into_iter().flat_map(|scope| scope.metrics) {
                if let Some(metric::Data::Sum(sum)) = metric.data
                    && let Some(number_data_point::Value::AsInt(total)) = sum.data_points[0].value
                {
                    let counters = &mut self.0.lock().unwrap().counters;
                    counters.entry(metric.name).or_default().insert(process.clone(), total);
                }
            }
        }
    }
}

#[tonic::async_trait]
impl TraceService for Inbox {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        self.take_traces(request.into_inner());
        Ok(ExportTraceServiceResponse::default().into())
    }
}

#[tonic::async_trait]
impl MetricsService for Inbox {
    async fn export(
        &self,
        request: Request<ExportMetricsServiceRequest>,
    ) -> Result<Response<ExportMetricsServiceResponse>, Status> {
        self.take_metrics(request.into_inner());
        Ok(ExportMetricsServiceResponse::default().into())
    }
}

fn as_text(attributes: Vec<KeyValue>) -> HashMap<String, String> {
    let pairs = attributes.into_iter().filter_map(|pair| match pair.value?.value? {
        any_value::Value::StringValue(text) => Some((pair.key, text)),
        any_value::Value::IntValue(number) => Some((pair.key, number.to_string())),
        _ => None,
    });
    pairs.collect()
}

fn hex(id: &[u8]) -> String {
    id.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().concat()
}
