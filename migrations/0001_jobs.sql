CREATE TABLE jobs (
    id              uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    -- The order of submission, which pages are cut by.
    position        bigint NOT NULL UNIQUE GENERATED ALWAYS AS IDENTITY,
    idempotency_key text UNIQUE,
    spec            jsonb NOT NULL,
    -- The manifest that the job will replace, with links resolved. Null for a dry run.
    claimed_output  text,
    priority        integer NOT NULL,
    state           text NOT NULL DEFAULT 'queued' CHECK (
        state IN ('queued', 'surveying', 'building', 'publishing', 'succeeded', 'failed', 'cancelled')
    ),
    pin             text,
    source_bytes    bigint NOT NULL DEFAULT 0,
    warnings        text[] NOT NULL DEFAULT '{}',
    error           text,
    -- What the job started from has changed, so a retry must start afresh.
    stale           boolean NOT NULL DEFAULT false,
    result          jsonb,
    created_at      timestamptz NOT NULL DEFAULT now(),
    started_at      timestamptz,
    finished_at     timestamptz,

    CONSTRAINT ended_jobs_have_an_end
        CHECK ((state IN ('succeeded', 'failed', 'cancelled')) = (finished_at IS NOT NULL)),
    CONSTRAINT failed_jobs_have_an_error CHECK ((state = 'failed') = (error IS NOT NULL)),
    CONSTRAINT succeeded_jobs_have_a_result CHECK ((state = 'succeeded') = (result IS NOT NULL)),
    CONSTRAINT building_needs_a_pin CHECK (state NOT IN ('building', 'publishing') OR pin IS NOT NULL)
);

CREATE UNIQUE INDEX one_active_job_per_output ON jobs (claimed_output) WHERE finished_at IS NULL;
CREATE INDEX jobs_by_end ON jobs (finished_at);

CREATE TABLE tasks (
    id               bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    job_id           uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
    kind             text NOT NULL CHECK (kind IN ('prepare', 'survey', 'plan', 'build', 'publish')),
    for_workers      boolean NOT NULL GENERATED ALWAYS AS (kind NOT IN ('plan', 'publish')) STORED,
    work             text NOT NULL,
    state            text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'running', 'done', 'failed')),
    -- Rises with every lease and never falls: a report must carry the current one.
    attempt          integer NOT NULL DEFAULT 0,
    -- The attempts that count against the limit. Handing a task back is not one.
    failures         integer NOT NULL DEFAULT 0,
    due_at           timestamptz NOT NULL DEFAULT now(),
    worker           text,
    lease_expires_at timestamptz,
    bytes_done       bigint NOT NULL DEFAULT 0,
    bytes_total      bigint NOT NULL DEFAULT 0,
    outcome          bytea,
    error            text,

    CONSTRAINT running_tasks_have_a_lease CHECK ((state = 'running') = (lease_expires_at IS NOT NULL)),
    CONSTRAINT done_tasks_have_an_outcome CHECK ((state = 'done') = (outcome IS NOT NULL))
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);

CREATE INDEX tasks_of_job ON tasks (job_id, id);
-- Queries ask for this order, which no other index has, so the planner keeps to it whatever its
-- statistics say. By id alone, it would walk the primary key past every finished task.
CREATE INDEX waiting_tasks ON tasks (job_id, for_workers, due_at, id) WHERE state = 'waiting';
CREATE INDEX running_tasks ON tasks (job_id) WHERE state = 'running';
CREATE UNIQUE INDEX one_task_per_single_step ON tasks (job_id, kind)
    WHERE kind IN ('prepare', 'plan', 'publish');

-- Notifications only save waiting. Coordinators also look for themselves, so a lost one does no harm.
CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('smalti', TG_ARGV[0]);
    RETURN NULL;
END
$$;

CREATE TRIGGER task_added AFTER INSERT ON tasks
    FOR EACH ROW EXECUTE FUNCTION announce('tasks');
CREATE TRIGGER task_returned AFTER UPDATE OF state ON tasks
    FOR EACH ROW WHEN (NEW.state = 'waiting') EXECUTE FUNCTION announce('tasks');
CREATE TRIGGER job_moved AFTER UPDATE OF state ON jobs
    FOR EACH ROW WHEN (OLD.state <> NEW.state) EXECUTE FUNCTION announce('jobs');
