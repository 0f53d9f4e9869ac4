-- Older coordinators are serving meanwhile, and lock these tables in other orders. So take all or none.
DO $$
BEGIN
    LOOP
        BEGIN
            SET LOCAL lock_timeout = '150ms';
            LOCK jobs, tasks, schedules, deliveries, workers;
            EXIT;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            PERFORM pg_sleep(0.3);
        END;
    END LOOP;
END
$$;

ALTER TABLE jobs
    -- The options of its spec that 0.1.0 lacks. Only a process that knows them all gets its tasks.
    ADD COLUMN later_options text[] NOT NULL DEFAULT '{}',
    -- The processes that storage has refused. They get none of its tasks while another could.
    ADD COLUMN refused_by text[] NOT NULL DEFAULT '{}',
    -- A swap of the manifest has begun, and nobody has seen that it came to nothing. The job cannot fail.
    ADD COLUMN may_be_live boolean NOT NULL DEFAULT false,
    ADD COLUMN timeout interval,
    ADD COLUMN deadline_at timestamptz,
    ADD COLUMN source_wait interval,
    ADD COLUMN wait_until timestamptz,
    -- Which source is missing, while the job waits for it.
    ADD COLUMN waiting_for text,
    -- When a coordinator is next to look for its sources.
    ADD COLUMN look_at timestamptz;

ALTER TABLE tasks
    ADD COLUMN coordinator text,
    ADD COLUMN created_at timestamptz,
    ADD COLUMN started_at timestamptz,
    ADD COLUMN finished_at timestamptz;
ALTER TABLE tasks ALTER COLUMN created_at SET DEFAULT now();

ALTER TABLE deliveries ADD COLUMN position bigint GENERATED ALWAYS AS IDENTITY;

ALTER TABLE schedules
    -- When it was last resumed or given other times, if ever.
    ADD COLUMN restarted_at timestamptz,
    -- The run that ended last. Kept here because jobs expire.
    ADD COLUMN last_run jsonb;

-- With `workers`, this tells whether another process could take over from one that was refused.
CREATE TABLE coordinators (
    name    text PRIMARY KEY,
    options text[] NOT NULL,
    seen_at timestamptz NOT NULL
);
ALTER TABLE workers ADD COLUMN options text[] NOT NULL DEFAULT '{}';

-- A stored spec names a later option only when it is set.
CREATE FUNCTION later_options_of(spec jsonb) RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT jsonb_object_keys(spec - ARRAY[
        'sources', 'output', 'size_limit', 'min_zoom', 'max_zoom', 'bbox', 'anonymous', 'leaf_size',
        'root_size', 'max_depth', 'directory_compression', 'dry_run', 'priority', 'name',
        'exclude_transparent', 'replan', 'headroom', 'keep', 'webhook', 'emit', 'dialect'
    ]))
$$;

-- These are triggers so that they also hold when a coordinator of 0.1.0 retries or ends a job.
CREATE FUNCTION prepare_job() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.finished_at IS NOT NULL THEN
        NEW.waiting_for := NULL;
        RETURN NEW;
    END IF;
    IF TG_OP = 'INSERT' OR OLD.finished_at IS NOT NULL THEN
        NEW.later_options := later_options_of(NEW.spec);
        NEW.refused_by := '{}';
        NEW.wait_until := now() + NEW.source_wait;
        NEW.look_at := CASE WHEN NEW.source_wait IS NOT NULL THEN now() END;
    ELSIF NEW.waiting_for IS NOT DISTINCT FROM OLD.waiting_for THEN
        RETURN NEW;
    END IF;
    NEW.deadline_at := CASE WHEN NEW.waiting_for IS NULL THEN now() + NEW.timeout END;
    RETURN NEW;
END
$$;

CREATE TRIGGER job_prepared BEFORE INSERT OR UPDATE OF finished_at, waiting_for ON jobs
    FOR EACH ROW EXECUTE FUNCTION prepare_job();

-- A coordinator of 0.1.0 leases by `for_workers = true` or `= false`, so null hides a task from it.
-- Later ones go by the task's kind.
ALTER TABLE tasks ALTER COLUMN for_workers DROP EXPRESSION;
ALTER TABLE tasks ALTER COLUMN for_workers DROP NOT NULL;

CREATE FUNCTION prepare_task() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    SELECT CASE WHEN later_options = '{}' THEN NEW.kind NOT IN ('plan', 'publish') END
    INTO NEW.for_workers FROM jobs WHERE id = NEW.job_id;
    RETURN NEW;
END
$$;

CREATE TRIGGER task_prepared BEFORE INSERT ON tasks FOR EACH ROW EXECUTE FUNCTION prepare_task();

-- Nor may it take such a task's outcome, of which it would drop what it cannot read. It sets no
-- `finished_at`, so this fails the call, and the worker reports again.
ALTER TABLE tasks ADD CONSTRAINT hidden_tasks_are_finished_by_later_releases
    CHECK (for_workers IS NOT NULL OR state <> 'done' OR finished_at IS NOT NULL) NOT VALID;

DROP INDEX waiting_tasks;
CREATE INDEX waiting_tasks ON tasks (job_id, (kind IN ('plan', 'publish')), due_at, id) WHERE state = 'waiting';

-- A job's row and its tasks' totals, as the JSON of the API's Job. A release cannot read a spec with
-- an option that it lacks, so of the later options this has only the known ones.
CREATE FUNCTION job_document(job jobs, known text[]) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_strip_nulls(to_jsonb(job) - 'pin' || jsonb_build_object(
        'spec', job.spec - ARRAY(SELECT name FROM unnest(job.later_options) name WHERE name <> ALL (known))
    )) || jsonb_build_object(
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

-- What 0.1.0 calls.
CREATE OR REPLACE FUNCTION job_document(job jobs) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT job_document(job, '{}')
$$;

-- A job as the JSON of the API's ScheduledRun.
CREATE FUNCTION run_document(job jobs) RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_object(
        'job_id', job.id, 'state', job.state, 'due_at', job.due_at,
        'created_at', job.created_at, 'finished_at', job.finished_at, 'error', job.error
    )
$$;

UPDATE schedules SET last_run = (
    SELECT run_document(jobs) FROM jobs WHERE schedule = schedules.name AND finished_at IS NOT NULL
    ORDER BY finished_at DESC LIMIT 1
);

CREATE OR REPLACE FUNCTION record_ending() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.spec->>'webhook' <> '' THEN
        INSERT INTO deliveries (job_id, job) VALUES (NEW.id, job_document(NEW, NEW.later_options));
    END IF;
    UPDATE schedules SET last_run = run_document(NEW),
        last_success_at = CASE WHEN NEW.state = 'succeeded' THEN NEW.finished_at ELSE last_success_at END
    WHERE name = NEW.schedule;
    RETURN NULL;
END
$$;
