package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// A topicCutter splits a published message, or says why it has no topic.
type topicCutter func(message []byte) (topic, rest []byte, err error)

func cutAtDelimiter(delimiter []byte) topicCutter {
	missing := fmt.Errorf("no topic.delimiter ends a topic within the first %d bytes", settings.MaxTopic)
	return func(message []byte) (topic, rest []byte, err error) {
		end := bytes.Index(message[:min(len(message), settings.MaxTopic+len(delimiter))], delimiter)
		if end < 0 {
			return nil, nil, missing
		}
		return message[:end], message[end+len(delimiter):], nil
	}
}

func cutField(length int) topicCutter {
	short := fmt.Errorf("the %d bytes of topic.length are more than the message has", length)
	return func(message []byte) (topic, rest []byte, err error) {
		if len(message) < length {
			return nil, nil, short
		}
		return bytes.TrimRight(message[:length], "\x00 "), message[length:], nil
	}
}

func cutLongestPrefix(prefixes []string) topicCutter {
	longestFirst := slices.SortedFunc(slices.Values(prefixes), func(a, b string) int { return len(b) - len(a) })
	// A journal may hold messages from before topics was changed.
	unknown := errors.New("topic.length is prefix, and none of topics matches")
	return func(message []byte) (topic, rest []byte, err error) {
		for _, prefix := range longestFirst {
			if n := len(prefix); len(message) >= n && string(message[:n]) == prefix {
				return message[:n], message[n:], nil
			}
		}
		return nil, nil, unknown
	}
}

// checkTopics checks the settings of a subscriber, and keeps their parsed forms.
func (c *config) checkTopics(check *settings.Checker, subscribes bool) {
	var err error
	c.topics, err = settings.ParseTopics(c.Topics)
	check.Add("topics", err)
	delimiter, length := check.Delimiter(c.TopicDelimiter), strings.ToLower(c.TopicLength)
	if length == "0" {
		length = ""
	}
	settings.OnlyWith(check, subscribes, "protocol sub", "topics", c.Topics, "")
	settings.OnlyWith(check, subscribes, "protocol sub", "topic.delimiter", delimiter, "")
	settings.OnlyWith(check, subscribes, "protocol sub", "topic.length", length, "")

	switch size, _ := strconv.Atoi(strings.ReplaceAll(length, ",", "")); {
	case delimiter != "" && length != "":
		check.Add("topic.length and topic.delimiter", errors.New("set only one of them"))
	case delimiter != "":
		c.cutTopic = cutAtDelimiter([]byte(delimiter))
	case length == "":
	case length == "prefix" && c.takesAllTopics():
		check.Add("topic.length", errors.New("prefix needs topics, which is empty; "+settings.DollarHint))
	case length == "prefix":
		c.cutTopic = cutLongestPrefix(c.topics)
	case size >= 1 && size <= settings.MaxTopic:
		c.cutTopic = cutField(size)
	default:
		check.Fail("topic.length", c.TopicLength,
			fmt.Sprintf("a number of bytes from 1 to %d, or prefix%s", settings.MaxTopic, settings.DidYouMean(length, []string{"prefix"})))
	}
}

func (c *config) takesAllTopics() bool { return slices.Contains(c.topics, "") }

// logTopics shows the topics as they reached us, which may not be as they were written.
func (c *config) logTopics(log *slog.Logger) {
	if c.takesAllTopics() {
		log.Info("subscribed to all messages, since topics is empty; " + settings.DollarHint)
	} else {
		log.Info("subscribed to the messages that begin with one of topics; "+settings.DollarHint, "topics", fmt.Sprintf("%q", c.topics))
	}
}

// decode returns the record in m, with its topic moved to the metadata.
func (s *source) decode(ctx context.Context, m *message) opencdc.Record {
	if s.config.cutTopic == nil {
		return s.decoder.Decode(ctx, m.header, m.payload)
	}
	name, rest, err := s.config.cutTopic(m.payload)
	if err != nil {
		rec := s.decoder.Decode(ctx, m.header, m.payload)
		rec.Metadata[record.MetadataError] = err.Error() + ", so the message is kept whole"
		return rec
	}
	topic := settings.Escape(name)
	rec := s.decoder.Decode(ctx, m.header, rest)
	rec.Metadata[record.MetadataTopic] = topic
	if topic != "" && rec.Metadata[opencdc.MetadataCollection] == "" { // a whole record keeps its own
		rec.Metadata[opencdc.MetadataCollection] = topic
	}
	return rec
}
