-- The W3C trace context that every attempt of the job's tasks continues.
ALTER TABLE jobs ADD COLUMN traceparent text NOT NULL DEFAULT '';

-- Only for people and dashboards. Leases alone decide who works on what.
CREATE TABLE workers (
    name    text PRIMARY KEY,
    seen_at timestamptz NOT NULL
);
