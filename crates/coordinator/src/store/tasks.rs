//! Adding tasks to the queue.

use serde_json::json;
use smalti_proto::Work;
use uuid::Uuid;

use super::pool::Session;
use super::values::signed;

pub(super) async fn add_tasks(
    connection: &mut Session,
    job_id: Uuid,
    works: impl IntoIterator<Item = Work>,
) -> sqlx::Result<()> {
    let row = |work: Work| {
        let estimate = if let Work::Build(partition) = &work { partition.estimate } else { 0 };
        (work.kind(), json!(work).to_string(), signed(estimate))
    };
    let (kinds, works, estimates): (Vec<_>, Vec<_>, Vec<_>) = works.into_iter().map(row).collect();
    let insert = sqlx::query(
        "INSERT INTO tasks (job_id, kind, work, bytes_total)
         SELECT $1, kind, work, bytes FROM unnest($2::text[], $3::text[], $4::bigint[]) WITH ORDINALITY AS new (kind, work, bytes, n)
         ORDER BY n",
    );
    insert.bind(job_id).bind(kinds).bind(works).bind(estimates).execute(connection).await.map(drop)
}
