// Package postgres runs a throw-away Postgres with logical replication, for tests on Unix.
package postgres
