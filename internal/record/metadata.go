package record

import (
	"encoding/base64"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/conduitio/conduit-commons/opencdc"
)

// Metadata keys of the records that the source produces.
const (
	// MetadataPeer is the remote address of the peer that sent the message.
	MetadataPeer = "sp.peer"
	// MetadataPeerName is the name in that peer's certificate.
	MetadataPeerName = "sp.peer.name"
	// MetadataOriginPosition is the record's position in the sending pipeline.
	MetadataOriginPosition = "sp.origin.position"
	// MetadataRedelivered is "true" on a record that may be a repeat.
	MetadataRedelivered = "sp.redelivered"
	// MetadataSurveyID is the decimal ID of the survey that a message belongs to.
	MetadataSurveyID = "sp.survey.id"
	// MetadataError says why a record is not in the form that was asked for.
	MetadataError = "sp.error"
)

// spareMetadata is room for the origin position and the source's four keys.
const spareMetadata = 5

const encodedPositionPrefix = "base64:"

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
	case MetadataPeer, MetadataPeerName, MetadataOriginPosition, MetadataRedelivered, MetadataSurveyID:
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
