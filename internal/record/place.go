package record

import "fmt"

// Place says which record of a pipeline is meant, for logs and errors.
type Place struct {
	Position, Collection string
}

func (p Place) String() string {
	switch {
	case p.Position == "":
		return "an unknown position"
	case p.Collection == "":
		return fmt.Sprintf("position %+.256q", p.Position)
	}
	return fmt.Sprintf("position %+.256q in collection %+.128q", p.Position, p.Collection)
}
