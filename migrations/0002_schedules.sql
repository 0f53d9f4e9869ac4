CREATE TABLE schedules (
    name            text PRIMARY KEY,
    position        bigint NOT NULL UNIQUE GENERATED ALWAYS AS IDENTITY,
    cron            text NOT NULL,
    timezone        text NOT NULL,
    job             jsonb NOT NULL,
    paused          boolean NOT NULL DEFAULT false,
    -- The first due time that has no job yet. Null if the expression has no more.
    next_due_at     timestamptz,
    -- Kept here because jobs expire.
    last_success_at timestamptz,
    error           text,
    created_at      timestamptz NOT NULL DEFAULT now()
);

ALTER TABLE jobs
    ADD COLUMN schedule text REFERENCES schedules ON DELETE SET NULL,
    ADD COLUMN due_at timestamptz;

CREATE UNIQUE INDEX one_job_per_due_time ON jobs (schedule, due_at);
CREATE UNIQUE INDEX one_active_job_per_schedule ON jobs (schedule) WHERE finished_at IS NULL;

-- An outbox: a row appears in the transaction that ends its job, so no ending goes untold.
CREATE TABLE deliveries (
    id       uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    job_id   uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
    job      jsonb NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    -- Null once it is delivered or given up.
    due_at   timestamptz DEFAULT now(),
    error    text
);

CREATE INDEX deliveries_of_job ON deliveries (job_id);
CREATE INDEX due_deliveries ON deliveries (due_at) WHERE due_at IS NOT NULL;

-- A job's row and its tasks' totals, as the JSON of the API's Job.
CREATE FUNCTION job_document(job jobs) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_strip_nulls(to_jsonb(job) - 'pin') || jsonb_build_object(
        'bytes_done', coalesce(sum(bytes_done), 0),
        'bytes_total', coalesce(sum(bytes_total), 0),
        'task_errors', coalesce((array_agg(error ORDER BY id) FILTER (WHERE error IS NOT NULL))[:10], '{}'),
        'webhook_error', (SELECT max(error) FROM deliveries WHERE job_id = job.id),
        'tasks', jsonb_build_object(
            'waiting', count(*) FILTER (WHERE state = 'waiting'),
            'running', count(*) FILTER (WHERE state = 'running'),
            'done', count(*) FILTER (WHERE state = 'done'),
            'failed', count(*) FILTER (WHERE state = 'failed'),
            'total', count(*),
            'failed_attempts', coalesce(sum(failures), 0)
        )
    ) FROM tasks WHERE job_id = job.id
$$;

CREATE FUNCTION record_ending() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.spec->>'webhook' <> '' THEN
        INSERT INTO deliveries (job_id, job) VALUES (NEW.id, job_document(NEW));
    END IF;
    IF NEW.state = 'succeeded' THEN
        UPDATE schedules SET last_success_at = NEW.finished_at WHERE name = NEW.schedule;
    END IF;
    RETURN NULL;
END
$$;

CREATE TRIGGER job_ended AFTER UPDATE OF finished_at ON jobs
    FOR EACH ROW WHEN (OLD.finished_at IS NULL AND NEW.finished_at IS NOT NULL)
    EXECUTE FUNCTION record_ending();
