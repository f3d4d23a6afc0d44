package keyed

import (
	"fmt"
	"os"
	"testing"

	"github.com/matryer/is"
)

func TestVerdicts(t *testing.T) {
	// The versions of one account's three updates as written, then lost, out of order and repeated.
	for versions, want := range map[string][3]int{
		"123":   {0, 0, 0},
		"12123": {0, 0, 2},
		"12":    {1, 0, 0},
		"132":   {0, 2, 0},
		"1213":  {0, 1, 1},
		"1232":  {0, 1, 1},
	} {
		t.Run(versions, func(t *testing.T) {
			is := is.New(t)
			r, err := Start(t.TempDir())
			is.NoErr(err)
			defer r.Close()
			is.NoErr(r.Send(3 * accounts))
			var results []byte
			for account := range accounts {
				written := "123"
				if account == 7 {
					written = versions
				}
				for _, version := range written {
					results = fmt.Appendf(results, "account-%d %c a\n", account, version)
				}
			}
			is.NoErr(os.WriteFile(r.results.Path, results, 0o600))
			is.NoErr(r.Read())
			is.Equal([3]int{r.Lost(), r.OutOfOrder(), r.Repeated}, want)
			is.Equal(r.Err() == nil, want[0]+want[1] == 0)
		})
	}
}
