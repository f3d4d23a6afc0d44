// Package postgres runs a throw-away Postgres with logical replication, for tests and the benchmark on Unix.
package postgres
