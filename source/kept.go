package source

import "slices"

// maxKeptMarks is the number of marks from which new ones replace their predecessors.
const maxKeptMarks = 4096

// keptReceipts lists receipts that are confirmed and not finished. The ack of
// one stands for the earlier ones of its link, so a backlog of any size needs few.
type keptReceipts []keptMark

type keptMark struct {
	at uint64
	receipt
}

// add has r finished by the release that reaches at, which must not be below that of an earlier add.
func (k *keptReceipts) add(at uint64, r receipt) {
	for i, mark := range slices.Backward(*k) {
		if mark.at != at && len(*k) < maxKeptMarks {
			break
		}
		if mark.link == r.link {
			*k = slices.Delete(*k, i, i+1)
			break
		}
	}
	*k = append(*k, keptMark{at, r})
}

func (k *keptReceipts) release(through uint64, finish func(receipt)) {
	for len(*k) > 0 && (*k)[0].at <= through {
		finish((*k)[0].receipt)
		(*k)[0], *k = keptMark{}, (*k)[1:]
	}
}
