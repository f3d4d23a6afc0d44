// Package spcore implements the Scalability Protocols of nanomsg, NNG and
// mangos: PUSH and PULL to spread work, PUB and SUB to broadcast, REQ and REP to
// have work answered, and SURVEYOR and RESPONDENT to ask a fleet.
//
// Any socket may listen and dial, on any number of addresses:
//
//	tcp://host:port      tls+tcp://host:port     (also tcp4, tcp6, ...)
//	ws://host:port/path  wss://host:port/path
//	ipc://path           abstract://name         inproc://name
//
// Dialing dns+tcp://name:port or dns+tls+tcp://name:port keeps a link to every
// address of the name, as those come and go.
//
// # Links
//
// A plain link speaks stock SP. A message counts as delivered when its last
// byte is written to the peer's connection; if the peer then dies, it is lost.
//
// Two spcore sockets can agree on an acknowledged link (see [AckMode]). There a
// message counts as delivered when the receiving application confirms it, and
// goes to another peer if the first one fails before that. Messages with the same
// [Message.Key] stay in order: while a peer may still be working on one, even after
// its link has ended, the next goes to no other peer. See [Routing] and [PushConfig].
//
// # Concurrency
//
// All methods of the sockets are safe for concurrent use. A method that takes
// a context returns the context's error if it ends first.
package spcore
