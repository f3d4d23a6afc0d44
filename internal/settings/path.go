package settings

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
)

var homePrefix = regexp.MustCompile(`^(?:~([^/]*)|\$HOME|\$\{HOME\})(?:/|$)`)

// ExpandHome replaces a leading ~, ~name or $HOME in path by that home directory, as a
// shell would. A path that exists as it is written stays, since it may hold a journal.
func ExpandHome(path string) (string, error) {
	match := homePrefix.FindStringSubmatch(filepath.ToSlash(path))
	if _, err := os.Lstat(path); match == nil || err == nil {
		return path, nil
	}
	name, rest := match[1], path[len(match[0]):]
	home, err := homeOf(name)
	if err != nil {
		return path, fmt.Errorf("the home directory for ~%s is not known (%w); write the whole path, or ./ in front for a name that starts with ~", name, err)
	}
	return filepath.Join(home, rest), nil
}

// homeOf takes the empty name for the current user.
func homeOf(name string) (string, error) {
	lookUp := func() (*user.User, error) { return user.Lookup(name) }
	if name == "" {
		if home, err := os.UserHomeDir(); err == nil {
			return home, nil
		}
		lookUp = user.Current
	}
	u, err := lookUp()
	if err != nil {
		return "", err
	}
	return u.HomeDir, nil
}

// Path returns the file or directory that value names; see [ExpandHome].
func (c *Checker) Path(name, value string) string {
	path, err := ExpandHome(value)
	c.Add(name, err)
	if err == nil && homePrefix.MatchString(filepath.ToSlash(path)) {
		c.log.Warn().Str("setting", name).Str("path", path).
			Msg("the path exists as written, below the working directory, and stays in use; to use the home directory, stop the pipeline and move it there")
	}
	return path
}
