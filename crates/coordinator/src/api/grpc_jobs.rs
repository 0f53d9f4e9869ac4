use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use smalti_proto::v1::job_service_server::JobService;
use smalti_proto::v1::{
    CancelJobRequest, CancelJobResponse, GetJobRequest, GetJobResponse, ListJobsRequest,
    ListJobsResponse, ListSlicesRequest, ListSlicesResponse, ListTasksRequest, ListTasksResponse,
    RetryJobRequest, RetryJobResponse, SubmitJobRequest, SubmitJobResponse, WatchJobRequest,
    WatchJobResponse,
};
use tonic::{Request, Status};

use super::grpc::{Grpc, Reply};
use super::request::traceparent;

#[tonic::async_trait]
impl JobService for Grpc {
    type WatchJobStream = BoxStream<'static, Result<WatchJobResponse, Status>>;

    async fn submit_job(&self, request: Request<SubmitJobRequest>) -> Reply<SubmitJobResponse> {
        let (headers, _, SubmitJobRequest { spec, idempotency_key }) = request.into_parts();
        Ok(self
            .0
            .submit(spec.unwrap_or_default(), &idempotency_key, traceparent(headers.as_ref()))
            .await?
            .into())
    }

    async fn get_job(&self, request: Request<GetJobRequest>) -> Reply<GetJobResponse> {
        Ok(GetJobResponse { job: Some(self.0.job(&request.get_ref().id).await?) }.into())
    }

    async fn list_jobs(&self, request: Request<ListJobsRequest>) -> Reply<ListJobsResponse> {
        Ok(self.0.list_jobs(request.into_inner()).await?.into())
    }

    async fn watch_job(&self, request: Request<WatchJobRequest>) -> Reply<Self::WatchJobStream> {
        let jobs = self.0.clone().watch(&request.get_ref().id).await?;
        Ok(jobs.map_ok(|job| WatchJobResponse { job: Some(job) }).err_into().boxed().into())
    }

    async fn cancel_job(&self, request: Request<CancelJobRequest>) -> Reply<CancelJobResponse> {
        Ok(CancelJobResponse { job: Some(self.0.cancel(&request.get_ref().id).await?) }.into())
    }

    async fn retry_job(&self, request: Request<RetryJobRequest>) -> Reply<RetryJobResponse> {
        let RetryJobRequest { id, force } = request.into_inner();
        Ok(RetryJobResponse { job: Some(self.0.retry(&id, force).await?) }.into())
    }

    async fn list_tasks(&self, request: Request<ListTasksRequest>) -> Reply<ListTasksResponse> {
        Ok(self.0.list_tasks(request.into_inner()).await?.into())
    }

    async fn list_slices(&self, request: Request<ListSlicesRequest>) -> Reply<ListSlicesResponse> {
        Ok(self.0.list_slices(request.into_inner()).await?.into())
    }
}
