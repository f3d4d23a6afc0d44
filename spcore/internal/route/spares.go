package route

import "sync"

// spares keeps values for another use, so that a steady stream allocates nothing.
type spares[V any] struct{ pool sync.Pool }

// get returns a value as it was put, or a new one.
func (s *spares[V]) get() *V {
	if v, ok := s.pool.Get().(*V); ok {
		return v
	}
	return new(V)
}

func (s *spares[V]) put(v *V) { s.pool.Put(v) }
