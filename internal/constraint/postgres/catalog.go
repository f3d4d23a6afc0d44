// Package postgres reads a database's constraints from its catalog. It changes nothing
// there, and none of its errors has the password.
package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// readTimeout bounds one read, with its connecting.
const readTimeout = 15 * time.Second

//go:embed catalog.sql
var query string

var parameterName = regexp.MustCompile(`^[\w.]+$`)

// errBadURL does not quote the URL, since in a faulty one the password cannot be found.
var errBadURL = errors.New("it is not a Postgres URL such as postgres://user:password@host:5432/database, or a file that it names cannot be read; " +
	"in a password, write characters such as @ / ? # and % as %40 %2F %3F %23 and %25")

// Catalog keeps one connection between reads. It is not safe for concurrent use.
type Catalog struct {
	config *pgconn.Config
	conn   *pgconn.PgConn
}

// New checks the address, which is a URL or libpq's keywords, and does not connect yet.
func New(address string) (*Catalog, error) {
	address = strings.TrimSpace(address)
	config, err := pgconn.ParseConfig(address)
	if err != nil || address == "" || spillsPassword(address, config) {
		return nil, errBadURL
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "conduit-connector-sp"
	}
	return &Catalog{config: config}, nil
}

// spillsPassword reports whether a fault in the address has made a part of the password
// pass for something that errors quote: the name of a parameter, or of the database.
func spillsPassword(address string, config *pgconn.Config) bool {
	for name := range config.RuntimeParams {
		if !parameterName.MatchString(name) {
			return true
		}
	}
	u, err := url.Parse(address)
	return err == nil && u.Scheme != "" && strings.Contains(u.EscapedPath()+u.EscapedFragment(), "@")
}

// Read returns the constraints in the form that constraint.Parse reads, each on a line. The same catalog gives the same text.
func (c *Catalog) Read(ctx context.Context) (text string, err error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	if c.conn != nil {
		if text, err = c.query(ctx); err == nil {
			return text, nil
		}
	}
	if c.conn, err = pgconn.ConnectConfig(ctx, c.config); err == nil {
		text, err = c.query(ctx)
	}
	if err != nil {
		return "", fmt.Errorf("cannot read the catalog: %s", strings.Join(strings.Fields(err.Error()), " "))
	}
	return text, nil
}

// query closes the connection if it fails.
func (c *Catalog) query(ctx context.Context) (string, error) {
	results, err := c.conn.Exec(ctx, query).ReadAll()
	if err != nil {
		c.Close()
		return "", err
	}
	var text strings.Builder
	for _, result := range results {
		for _, row := range result.Rows {
			text.Write(row[0])
			text.WriteByte('\n')
		}
	}
	return text.String(), nil
}

// Close ends the connection, if there is one. The next read makes another.
func (c *Catalog) Close() {
	if c.conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.conn.Close(ctx) // it only says goodbye
	select {
	case <-c.conn.CleanupDone():
	case <-ctx.Done():
	}
	c.conn = nil
}
