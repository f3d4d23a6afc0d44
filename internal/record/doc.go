// Package record turns OpenCDC records into SP messages and back.
//
// A message is a header and a payload. A plain SP peer gets the payload alone,
// so the payload is useful by itself. An acknowledged link also carries the
// header, which holds the rest of the record and depends on no other message.
//
// The [Encoder] trusts the local pipeline and refuses a record that it cannot
// send. The [Decoder] trusts nothing and refuses nothing: what it cannot read
// exactly goes on as raw bytes, with the cause in [MetadataError].
//
// A record goes one way and comes back the other:
//
//	record → parts → header and payload → parts → record
//
// This package decides what becomes what. Its packages avro, json and header
// each know one format, and nothing of the others.
//
// docs/reference/records.md says what users can rely on.
package record
