package ack

import "testing"

// Each change of a share costs one frame to each sender.
func TestAThousandJoinsChangeTheSharesRarely(t *testing.T) {
	frames, last := 0, 0
	for senders := 1; senders <= 1000; senders++ {
		share := portion(64<<20, senders, 0, false)
		if share*senders > 64<<20 {
			t.Fatalf("%d senders get %d each", senders, share)
		}
		if frames++; share != last {
			frames, last = frames+senders-1, share
		}
	}
	if t.Logf("%d frames", frames); frames > 10_000 {
		t.Error("too many")
	}
}
