use smalti_proto::v1::schedule_service_server::ScheduleService;
use smalti_proto::v1::{
    ApplyScheduleRequest, ApplyScheduleResponse, CreateScheduleRequest, CreateScheduleResponse,
    DeleteScheduleRequest, DeleteScheduleResponse, GetScheduleRequest, GetScheduleResponse,
    ListSchedulesRequest, ListSchedulesResponse, PauseScheduleRequest, PauseScheduleResponse,
    ResumeScheduleRequest, ResumeScheduleResponse, RunScheduleRequest, RunScheduleResponse,
};
use tonic::Request;

use super::grpc::{Grpc, Reply};
use super::request::traceparent;

#[tonic::async_trait]
impl ScheduleService for Grpc {
    async fn create_schedule(
        &self,
        request: Request<CreateScheduleRequest>,
    ) -> Reply<CreateScheduleResponse> {
        Ok(CreateScheduleResponse {
            schedule: Some(self.0.create_schedule(request.into_inner()).await?),
        }
        .into())
    }

    async fn apply_schedule(
        &self,
        request: Request<ApplyScheduleRequest>,
    ) -> Reply<ApplyScheduleResponse> {
        Ok(self.0.apply_schedule(request.into_inner()).await?.into())
    }

    async fn get_schedule(
        &self,
        request: Request<GetScheduleRequest>,
    ) -> Reply<GetScheduleResponse> {
        Ok(GetScheduleResponse { schedule: Some(self.0.schedule(&request.get_ref().name).await?) }
            .into())
    }

    async fn list_schedules(
        &self,
        request: Request<ListSchedulesRequest>,
    ) -> Reply<ListSchedulesResponse> {
        Ok(self.0.list_schedules(request.into_inner()).await?.into())
    }

    async fn pause_schedule(
        &self,
        request: Request<PauseScheduleRequest>,
    ) -> Reply<PauseScheduleResponse> {
        Ok(PauseScheduleResponse {
            schedule: Some(self.0.set_paused(&request.get_ref().name, true).await?),
        }
        .into())
    }

    async fn resume_schedule(
        &self,
        request: Request<ResumeScheduleRequest>,
    ) -> Reply<ResumeScheduleResponse> {
        Ok(ResumeScheduleResponse {
            schedule: Some(self.0.set_paused(&request.get_ref().name, false).await?),
        }
        .into())
    }

    async fn run_schedule(
        &self,
        request: Request<RunScheduleRequest>,
    ) -> Reply<RunScheduleResponse> {
        let job = self
            .0
            .run_schedule(&request.get_ref().name, traceparent(request.metadata().as_ref()))
            .await?;
        Ok(RunScheduleResponse { job: Some(job) }.into())
    }

    async fn delete_schedule(
        &self,
        request: Request<DeleteScheduleRequest>,
    ) -> Reply<DeleteScheduleResponse> {
        self.0.delete_schedule(&request.get_ref().name).await?;
        Ok(DeleteScheduleResponse {}.into())
    }
}
