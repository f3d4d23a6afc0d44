package record

import (
	"encoding/base64"
	"errors"
	"maps"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/foreign"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/internal/value"
)

// Metadata keys of the records that the source produces.
const (
	// MetadataPeer is the remote address of the peer that sent the message.
	MetadataPeer = "sp.peer"
	// MetadataPeerName is the name in that peer's certificate.
	MetadataPeerName = "sp.peer.name"
	// MetadataOriginPosition is the record's position in the sending pipeline.
	MetadataOriginPosition = "sp.origin.position"
	// MetadataOriginName is the name setting of the sender.
	MetadataOriginName = "sp.origin.name"
	// MetadataSequence is 20 digits that sort in the order in which that sender sent its records.
	MetadataSequence = "sp.sequence"
	// MetadataRedelivered is "true" on a record that may be a repeat.
	MetadataRedelivered = "sp.redelivered"
	// MetadataUnbatched is "true" on a record that should be written in a transaction of its own. The sender sets it.
	MetadataUnbatched = "sp.unbatched"
	// MetadataSurveyID is the decimal ID of the survey that a message belongs to.
	MetadataSurveyID = "sp.survey.id"
	// MetadataTopic is the topic that was cut from a published message.
	MetadataTopic = "sp.topic"
	// MetadataError says why a record is not in the form that was asked for.
	MetadataError = "sp.error"
)

const (
	encodedPositionPrefix = "base64:"
	maxCauseSize          = 256 // one cause in MetadataError
)

// isSchemaKey reports whether key points into a schema registry.
func isSchemaKey(key string) bool {
	switch key {
	case opencdc.MetadataKeySchemaSubject, opencdc.MetadataKeySchemaVersion,
		opencdc.MetadataPayloadSchemaSubject, opencdc.MetadataPayloadSchemaVersion:
		return true
	}
	return false
}

// isLocalKey reports whether key is true in one pipeline only, and so must
// never be taken from a peer.
func isLocalKey(key string) bool {
	switch key {
	case MetadataOriginName, MetadataSequence,
		MetadataPeer, MetadataPeerName, MetadataOriginPosition, MetadataRedelivered, MetadataSurveyID, MetadataTopic:
		return true
	}
	return isSchemaKey(key)
}

// setOrigin stores the sender's position as text. Distinct positions give
// distinct texts, because destinations deduplicate by it.
func setOrigin(md opencdc.Metadata, position []byte) {
	if len(position) == 0 {
		return
	}
	text := string(position)
	if !isPrintable(text) || strings.HasPrefix(text, encodedPositionPrefix) {
		text = encodedPositionPrefix + base64.StdEncoding.EncodeToString(position)
	}
	md[MetadataOriginPosition] = text
}

func isPrintable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

// addCause appends err to [MetadataError], after what is already there.
func addCause(md opencdc.Metadata, err error) {
	cause := foreign.Shorten(value.ValidText(err.Error()), maxCauseSize)
	if earlier := md[MetadataError]; earlier != "" {
		cause = earlier + "; " + cause
	}
	md[MetadataError] = cause
}

// adoptMetadata makes a peer's metadata, which it may change, fit for this pipeline.
func adoptMetadata(md opencdc.Metadata) opencdc.Metadata {
	if md == nil {
		return make(opencdc.Metadata, header.SpareMetadata)
	}
	replaced := false
	for key, text := range md {
		if isLocalKey(key) {
			delete(md, key)
		} else if !utf8.ValidString(key) || !utf8.ValidString(text) {
			delete(md, key)
			md[value.ValidText(key)], replaced = value.ValidText(text), true
		}
	}
	if replaced {
		addCause(md, errors.New("invalid UTF-8 in metadata was replaced"))
	}
	return md
}

// withoutSchemaKeys copies md only if it has to.
func withoutSchemaKeys(md opencdc.Metadata) opencdc.Metadata {
	for key := range md {
		if isSchemaKey(key) {
			md = maps.Clone(md)
			maps.DeleteFunc(md, func(key, _ string) bool { return isSchemaKey(key) })
			break
		}
	}
	return md
}
