package settings

import (
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/config"
	"github.com/matryer/is"
)

// What is accepted is what the SDK reads, and what is refused names its setting.
func FuzzNormalize(f *testing.F) {
	for _, seed := range []string{"30 s", "2 hours 30 minutes", "1,000", "yes", "1.5 GiB"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		is := is.New(t)
		for _, kind := range []config.ParameterType{config.ParameterTypeDuration, config.ParameterTypeInt, config.ParameterTypeBool} {
			cfg, params := config.Config{"setting": text}, config.Parameters{"setting": {Type: kind}}
			if err := Normalize(cfg, params); err != nil {
				is.True(strings.HasPrefix(err.Error(), "setting is "))
			} else {
				is.NoErr(cfg.Sanitize().Validate(params))
			}
		}
		if size, err := ParseSize(text); err == nil {
			is.True(size >= 0)
		}
		for _, word := range SplitWords(text) {
			is.True(word != "" && !strings.Contains(word, ","))
		}
	})
}
