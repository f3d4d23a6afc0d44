package main

import (
	"errors"
	"testing"

	"github.com/matryer/is"
)

// scripted gives the rates in turn, of which 0 is a stall.
func scripted(rates ...float64) func(contender) (sample, error) {
	return func(contender) (sample, error) {
		next := rates[0]
		if rates = rates[1:]; next == 0 {
			return nil, errStalled
		}
		return sample{"rate": next}, nil
	}
}

func TestStallOfAPeerIsCounted(t *testing.T) {
	results, err := inTurn(3, []contender{nng}, scripted(2000, 0, 0, 2300, 1900))
	is.New(t).NoErr(err)
	is.New(t).Equal(rate(best(results)), "2.0k ±10%, stalls: 2")
}

func TestStallOfOursFails(t *testing.T) {
	_, err := inTurn(1, []contender{spcore("+acked")}, scripted(0, 2000))
	is.New(t).True(errors.Is(err, errStalled))
}
