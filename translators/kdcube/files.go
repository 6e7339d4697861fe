package kdcube

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// FileRef is the name by which a page asks the proxy for a file. It grants
// nothing: the file is looked for among the caller's own.
type FileRef struct{ Tenant, Session, Key string }

const refScheme = "dragoman:"

var refEncoding = base64.RawURLEncoding

// FileKey tells a file from the others of its conversation, and is the same live and in history.
func FileKey(file event.File) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q%q%q%q", file.ID, file.Name, file.URL, translators.Text(translators.Get(file.Item, "rn"))))
	return refEncoding.EncodeToString(sum[:12])
}

// String is the reference as a logical_path, an rn and a path segment.
func (r FileRef) String() string {
	return refScheme + refEncoding.EncodeToString([]byte(r.Tenant)) + "." + refEncoding.EncodeToString([]byte(r.Session)) + "." + r.Key
}

// ParseFileRef reads what [FileRef.String] wrote.
func ParseFileRef(text string) (ref FileRef, ok bool) {
	rest, ours := strings.CutPrefix(text, refScheme)
	parts := strings.SplitN(rest, ".", 3)
	if !ours || len(parts) != 3 {
		return ref, false
	}
	tenant, _ := refEncoding.DecodeString(parts[0])
	session, _ := refEncoding.DecodeString(parts[1])
	ref = FileRef{string(tenant), string(session), parts[2]}
	return ref, ref.String() == text // which it is not if a part was malformed
}

// FileItem describes a file with the members without which a page drops it. The
// names that a KDCube agent gave to its own, native, files stay.
func FileItem(tenant, session string, file event.File, native bool) []byte {
	ref := FileRef{tenant, session, FileKey(file)}.String()
	own, _ := sonic.Marshal(struct { // strings and a number cannot fail
		Name string `json:"filename"`
		Mime string `json:"mime,omitempty"`
		Size int    `json:"size,omitempty"`
		Path string `json:"logical_path"`
		RN   string `json:"rn"`
	}{file.DisplayName(), file.Mime, file.Size, ref, ref})
	own = translators.AppendClean(nil, own, false)
	if native && translators.IsObject(file.Item) {
		return translators.AppendMerged(nil, file.Item, own)
	}
	return translators.AppendMerged(nil, own, file.Item)
}
