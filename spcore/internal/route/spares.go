package route

// maxSpares bounds what a burst leaves behind.
const maxSpares = 1024

// spares keeps values for another use, so that a steady stream allocates nothing.
type spares[V any] []*V

// get returns a value as it was put, or a new one.
func (s *spares[V]) get() *V {
	last := len(*s) - 1
	if last < 0 {
		return new(V)
	}
	v := (*s)[last]
	*s = (*s)[:last]
	return v
}

func (s *spares[V]) put(v *V) {
	if len(*s) < maxSpares {
		*s = append(*s, v)
	}
}
