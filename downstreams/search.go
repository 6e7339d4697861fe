package downstreams

import "github.com/dragoman/dragoman/internal/base/search"

// Words is a user's query. Match says of one text what [core.SessionFilter] says
// of a conversation, and Snippet is a line around the match.
type Words = search.Words

// ParseWords reads a query. One with no words matches every text.
func ParseWords(query string) Words { return search.Parse(query) }
