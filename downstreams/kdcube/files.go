package kdcube

import (
	"bytes"
	"context"
	"net/http"
	"net/url"
	"slices"
	"sync"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

const downloadPath = "/api/cb/resources/files/"

var errNoFile = downstreams.Refuse(http.StatusNotFound, "file not found")

// ownedFile is a file in one of the caller's conversations.
type ownedFile struct {
	event.File
	session core.Session
	run     string
}

// fileDescriber returns what describes the files of a conversation's past turns as they were described live.
func (s *server) fileDescriber(c *downstreams.Call, session core.Session) func(string, event.File) []byte {
	return func(run string, file event.File) []byte {
		native := false // the proxy's own names work for any file, and so for those of a run that has expired
		if file.Item != nil {
			info, err := s.Engine.Run(c.Context(), c.Who.Principal, run)
			native = err == nil && info.UpstreamDialect == dialect
		}
		// A page reads a file's data only when it downloads it.
		return translators.AppendWithout(nil, translator.FileItem(c.Who.Tenant, session.ID, file, native), []string{"hosted_uri"})
	}
}

// findFile looks among the caller's files for one that the proxy or a KDCube agent gave a name. It moves the call to the file's tenant.
func (s *server) findFile(c *downstreams.Call, who caller, name string) (*ownedFile, error) {
	if ref, ours := translator.ParseFileRef(name); ours {
		c.Who = who.inTenant(ref.Tenant).Identity
		transcript, err := s.Engine.Transcript(c.Context(), c.Who.Principal, ref.Session)
		if err == nil {
			if file := s.fileIn(c, transcript, func(f event.File) bool { return translator.FileKey(f) == ref.Key }); file != nil {
				return file, nil
			}
		} else if core.CodeOf(err) != core.CodeNotFound {
			return nil, err
		}
	}
	c.Who = who.Identity
	var filter core.SessionFilter
	for _, route := range s.Upstreams(c.Who) {
		if _, native := route.Upstream.(integrator); native {
			filter.Agents = append(filter.Agents, route.Name)
		}
	}
	if name == "" || filter.Agents == nil {
		return nil, errNoFile
	}
	var file *ownedFile
	err := s.eachConversation(c, filter, func(transcript core.Transcript) bool {
		file = s.fileIn(c, transcript, func(f event.File) bool {
			return translators.Text(translators.Get(f.Item, "rn")) == name || translators.Text(translators.Get(f.Item, "logical_path")) == name
		})
		return file == nil
	})
	if file == nil && err == nil {
		err = errNoFile
	}
	return file, err
}

func (s *server) fileIn(c *downstreams.Call, transcript core.Transcript, wanted func(event.File) bool) *ownedFile {
	for _, m := range slices.Backward(transcript.Messages) {
		if i := slices.IndexFunc(m.Files, wanted); i >= 0 {
			return &ownedFile{m.Files[i], transcript.Session, m.Run}
		}
	}
	if transcript.Active == "" {
		return nil
	}
	files := s.liveFiles(c, transcript.Active)
	if i := slices.IndexFunc(files, wanted); i >= 0 {
		return &ownedFile{files[i], transcript.Session, transcript.Active}
	}
	return nil
}

// liveFiles reads from a run's log the files that it has made so far.
func (s *server) liveFiles(c *downstreams.Call, id string) []event.File {
	ctx, cancel := context.WithTimeout(c.Context(), storeTimeout)
	defer cancel()
	collector := new(fileCollector)
	if run, err := s.Engine.Run(ctx, c.Who.Principal, id); err == nil {
		view := core.View{Snapshot: true, Encoder: func(*event.Run) event.Encoder { return collector }}
		_ = s.Read(ctx, run, view, func(*event.Frame) {}) // what could be read may still have the file
	}
	collector.mu.Lock()
	defer collector.mu.Unlock()
	return collector.files
}

// fileCollector is an encoder that writes nothing.
type fileCollector struct {
	mu    sync.Mutex // after a timeout, an event may still be on its way
	files []event.File
}

func (f *fileCollector) Encode(e *event.Event, _ func(*event.Frame)) bool {
	if e.Kind == event.Files {
		f.mu.Lock()
		defer f.mu.Unlock()
		for item := translators.Walk(e.Get(event.FieldItems)); item.Next(); {
			f.files = append(f.files, event.FileOf(bytes.Clone(item.Value)))
		}
	}
	return false
}

// resourceByName tells the web page the path from which it downloads a file.
func (s *server) resourceByName(c *downstreams.Call, who caller) error {
	var body struct {
		Name string `json:"rn"`
	}
	if err := c.Decode(&body); err != nil {
		return err
	}
	if body.Name == "" {
		return invalid(`Missing "rn"`)
	}
	file, err := s.findFile(c, who, body.Name)
	if err != nil {
		return err
	}
	type metadata struct {
		Filename string `json:"filename"`
		URL      string `json:"download_url"`
	}
	ref := translator.FileRef{Tenant: c.Who.Tenant, Session: file.session.ID, Key: translator.FileKey(file.File)}
	return c.JSON(struct {
		Name     string   `json:"rn"`
		Metadata metadata `json:"metadata"`
	}{body.Name, metadata{file.DisplayName(), downloadPath + url.PathEscape(ref.String())}})
}

func (s *server) openFile(c *downstreams.Call, who caller, name string) (event.File, error) {
	found, err := s.findFile(c, who, name)
	if err != nil {
		return event.File{}, err
	}
	file, err := c.OpenFile(found.session, found.run, found.File)
	file.Name = found.DisplayName()
	return file, err
}

func (s *server) download(c *downstreams.Call, who caller) error {
	file, err := s.openFile(c, who, c.Param("ref"))
	if err != nil {
		return err
	}
	return c.Download(file)
}

// objectAction hands out a file of the caller's conversations, and relays any other action.
// It sends the data itself, since the page follows a link with no credential.
func (s *server) objectAction(c *downstreams.Call, who caller) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	var call struct {
		Data struct {
			Action string `json:"action"`
			Name   string `json:"object_ref"`
		} `json:"data"`
	}
	if s.Decode(body, &call) != nil || call.Data.Action != "download" {
		return s.relay(c, who)
	}
	file, err := s.openFile(c, who.inTenant(c.Param("tenant")), call.Data.Name)
	if _, ours := translator.ParseFileRef(call.Data.Name); err != nil && !ours {
		return s.relay(c, who)
	} else if err != nil {
		return err
	}
	const copies = 4 // the data, and its base64 twice
	if err := c.Reserve(copies * len(file.Data)); err != nil {
		return err
	}
	if file.URL == "" && len(file.Data) == 0 {
		file.URL = "data:," // the page takes empty content for none
	}
	return c.JSON(struct {
		OK       bool   `json:"ok"`
		Filename string `json:"filename"`
		Mime     string `json:"mime"`
		URL      string `json:"download_url,omitempty"`
		Data     []byte `json:"content_base64,omitempty"`
	}{true, file.Name, downstreams.InertType(file.Mime), file.URL, file.Data})
}
