CREATE TABLE accounts (
    id      bigint PRIMARY KEY,
    owner   text   NOT NULL,
    balance bigint NOT NULL
);

-- Conduit's Postgres source needs the whole old row to encode a delete.
ALTER TABLE accounts REPLICA IDENTITY FULL;
