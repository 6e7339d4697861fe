// Package chat is what the dialects share whose requests carry the whole
// conversation, and whose users answer a prompt with their next message.
package chat

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

// Attachments returns the files of some messages as a request takes them.
func Attachments(messages []event.Message) (files []event.File, err error) {
	for _, message := range messages {
		for _, file := range message.Files {
			if file, err = translators.UnpackFile(file); err != nil {
				return nil, downstreams.Invalid("%v", err)
			}
			if file.Name == "" {
				_, subtype, _ := strings.Cut(file.Mime, "/")
				file.Name = fmt.Sprintf("attachment-%d.%s", len(files)+1, cmp.Or(strings.Trim(subtype, "*"), "bin"))
			}
			files = append(files, file)
		}
	}
	return files, nil
}
