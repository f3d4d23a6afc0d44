package constraint

import (
	"math"
	"math/big"
	"testing"
	"time"
)

func TestValuesAgreeAcrossTypes(t *testing.T) {
	noon := time.Date(2026, 2, 3, 12, 0, 0, 5e8, time.UTC)
	seen := make(map[string]int)
	for i, equal := range [][]any{
		{21000000, int32(21000000), uint64(21000000), 2.1e7, "21000000", "21000000.00", big.NewRat(21000000, 1)},
		{int64(1800000000000000001), "1800000000000000001", big.NewRat(1800000000000000001, 1)},
		{int64(1800000000000000002)},
		{0.1, float32(0.1), "0.10", big.NewRat(1, 10)},
		{0, math.Copysign(0, -1), false},
		{math.NaN(), "NaN"},
		{"ab", "ab  ", "AB"},
		{"Straße É", "STRASSE e", "strasse e\u0301"},
		{"İ", "i", "I", "ı"},
		{[]byte{0xff, 0}, "/wA="},
		{noon, noon.In(time.FixedZone("", 3600)), "2026-02-03T13:00:00.5+01:00", "2026-02-03 12:00:00.5", "2026-02-03 12:00:00.500+00"},
		{noon.Truncate(24 * time.Hour), "2026-02-03"},
		{"", " "},
	} {
		for _, v := range equal {
			got, ok := appendValue(nil, v)
			want, _ := appendValue(nil, equal[0])
			if other, known := seen[string(got)]; !ok || string(got) != string(want) || known && other != i {
				t.Errorf("%#v gives %q, and %#v gives %q", v, got, equal[0], want)
			}
			seen[string(got)] = i
		}
	}
}
