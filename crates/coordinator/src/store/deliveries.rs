//! The outbox of webhook calls. A trigger fills it when a job ends.

use smalti_proto::LATER_OPTIONS;
use smalti_proto::v1::Job;
use sqlx::types::Json;
use uuid::Uuid;

use super::Store;
use super::row::row;
use super::values::storable;
use crate::error::ApiError;

/// With pauses that double from a second, this goes on for about an hour.
const MAX_ATTEMPTS: i32 = 13;

pub(crate) struct Delivery {
    pub(crate) id: Uuid,
    /// The job as it was when it ended.
    pub(crate) job: Job,
}

row! {
    struct DeliveryRow {
        id: Uuid,
        job: Json<Job>,
    }
}

impl Store {
    /// Takes a due delivery for `seconds`. If no result is recorded by then, it is due again.
    ///
    /// It passes over one whose job has an earlier ending still to be told, so that they arrive in order.
    pub(crate) async fn claim_delivery(&self, seconds: f64) -> Result<Option<Delivery>, ApiError> {
        let claim = sqlx::query_as(
            "UPDATE deliveries SET attempts = attempts + 1, due_at = now() + make_interval(secs => $1)
             WHERE id = (
                SELECT id FROM deliveries next
                WHERE due_at <= now() AND later_options_of(job->'spec') <@ $2 AND NOT EXISTS (
                    SELECT FROM deliveries WHERE job_id = next.job_id AND position < next.position AND due_at IS NOT NULL
                ) ORDER BY due_at LIMIT 1 FOR UPDATE SKIP LOCKED
             )
             RETURNING id, job",
        );
        Ok(claim
            .bind(seconds)
            .bind(LATER_OPTIONS)
            .fetch_optional(&self.pool)
            .await?
            .map(|DeliveryRow { id, job: Json(job) }| Delivery { id, job }))
    }

    pub(crate) async fn record_delivery(
        &self,
        id: Uuid,
        error: Option<&str>,
    ) -> Result<(), ApiError> {
        let record = sqlx::query(
            "UPDATE deliveries SET error = $2,
                due_at = CASE WHEN $2 IS NOT NULL AND attempts < $3 THEN now() + make_interval(secs => 2 ^ (attempts - 1)) END
             WHERE id = $1 AND due_at IS NOT NULL",
        );
        Ok(record
            .bind(id)
            .bind(error.map(storable))
            .bind(MAX_ATTEMPTS)
            .execute(&self.pool)
            .await
            .map(drop)?)
    }
}
