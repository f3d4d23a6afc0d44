package backchannel

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// Nack is a record that has failed in the source's pipeline.
type Nack struct {
	Position []byte `json:"position"`
	Reason   string `json:"reason"`
	// Restarts is set if a pipeline that fails starts again: under the default engine, or with a Conduit that then exits.
	Restarts bool `json:"restarts,omitempty"`
}

type nackLine struct {
	Nack *Nack `json:"nack,omitempty"`
}

type nackAnswer struct {
	// Taken is set if the record will be sent again. Otherwise Error says why not.
	Taken bool   `json:"taken"`
	Error string `json:"error,omitempty"`
}

func answerTo(err error) nackAnswer {
	if err != nil {
		return nackAnswer{Error: err.Error()}
	}
	return nackAnswer{Taken: true}
}

// Nacker hands records back to the sources that they came from. Its zero value works, and it is safe for concurrent use.
type Nacker struct {
	mu sync.Mutex
	// conn is kept from one record to the next. A pipeline rarely has several sources.
	conn    net.Conn
	name    Name
	answers *json.Decoder
}

// Nack returns nil only if the source has taken the record back.
func (n *Nacker) Nack(ctx context.Context, nack Nack) error {
	name, ok := NameOf(nack.Position)
	if !ok {
		return errors.New("it is not from an sp source; give that source a pipeline with another dead-letter queue")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	answer, err := n.ask(ctx, name, &nack)
	if err != nil {
		n.hangUp()
		return fmt.Errorf("its source does not answer; that must be running, of this release and under this user: %w", err)
	}
	if !answer.Taken {
		return errors.New(answer.Error)
	}
	return nil
}

func (n *Nacker) ask(ctx context.Context, name Name, nack *Nack) (answer nackAnswer, err error) {
	if n.conn == nil || n.name != name {
		n.hangUp()
		if n.conn, err = dial(ctx, name); err != nil {
			return answer, err
		}
		n.name, n.answers = name, json.NewDecoder(n.conn)
	}
	_ = n.conn.SetDeadline(time.Now().Add(MaxWait)) // it fails only on a closed connection
	if err := json.NewEncoder(n.conn).Encode(nackLine{nack}); err != nil {
		return answer, err
	}
	err = n.answers.Decode(&answer)
	return answer, err
}

func (n *Nacker) hangUp() {
	if n.conn != nil {
		n.conn.Close()
		n.conn = nil
	}
}

// Close ends the connection, if there is one.
func (n *Nacker) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hangUp()
}
