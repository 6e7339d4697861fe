package hermes

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// Conversation is a session's messages as a Hermes client addresses them: a
// message by its row, and a file by a label that no other file has. An outline of the messages will do.
type Conversation struct {
	messages []event.Message
	// rows has the place of each message that a client can show.
	rows   []int
	labels map[filePlace]string
	files  map[string]filePlace
	// repeats counts the labels that were made of each name.
	repeats map[string]int
}

type filePlace struct{ message, file int }

var shownRoles = []string{event.RoleUser, event.RoleAssistant, event.RoleTool, event.RoleSystem, event.RoleError}

// NewConversation numbers the rows and labels the files. It converts no message yet.
func NewConversation(messages []event.Message) *Conversation {
	c := &Conversation{
		messages: messages, rows: make([]int, 0, len(messages)),
		labels: map[filePlace]string{}, files: map[string]filePlace{}, repeats: map[string]int{},
	}
	for i := range messages {
		m := &messages[i]
		if !slices.Contains(shownRoles, m.Role) {
			continue
		}
		c.rows = append(c.rows, i)
		for j := range m.Files {
			label := c.FreeLabel(m.Files[j].DisplayName())
			c.labels[filePlace{i, j}], c.files[label] = label, filePlace{i, j}
		}
	}
	return c
}

// FreeLabel returns a name as one path segment, with a number if a file has that label already.
func (c *Conversation) FreeLabel(name string) string {
	name = cmp.Or(strings.ReplaceAll(name, "/", "_"), "file")
	label, extension := name, path.Ext(name)
	for {
		if _, taken := c.files[label]; !taken {
			return label
		}
		c.repeats[name]++
		label = strings.TrimSuffix(name, extension) + "-" + strconv.Itoa(c.repeats[name]) + extension
	}
}

// File finds a file by its label: the place of its message, and its own among that message's files.
func (c *Conversation) File(label string) (message, file int, found bool) {
	at, found := c.files[label]
	return at.message, at.file, found
}

// Rows counts the rows.
func (c *Conversation) Rows() int { return len(c.rows) }

// MessagesBefore counts the messages that precede a row, those that have no row included.
func (c *Conversation) MessagesBefore(row int) int {
	if row >= len(c.rows) {
		return len(c.messages)
	}
	if row <= 0 {
		return 0
	}
	return c.rows[row]
}

// Page converts the last limit rows before a row, or all of them without a limit,
// and returns the number of the first. Results of tools do not count toward the limit.
// whole returns a range of the messages with all that they hold.
func (c *Conversation) Page(before, limit int, whole func(from, to int) ([]event.Message, error)) (page Transcript, offset int, err error) {
	isResult := func(row int) bool { return c.messages[c.rows[row]].Role == event.RoleTool }
	before = min(max(before, 0), len(c.rows))
	if limit > 0 {
		for offset = before; offset > 0 && limit > 0; {
			if offset--; !isResult(offset) {
				limit--
			}
		}
	}
	end := before
	for end < len(c.rows) && isResult(end) { // the page's cards repeat these
		end++
	}
	from := c.MessagesBefore(offset)
	messages, err := whole(from, max(from, c.MessagesBefore(end)))
	if err != nil {
		return page, 0, err
	}
	page, _ = c.convert(c.rows[offset:end], messages, from).Window(before-offset, 0)
	return page, offset, nil
}
