package core

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// Upload stores a file in a session, for a later [Request] to name by its ID.
func (e *Engine) Upload(ctx context.Context, who Principal, session string, file event.File) (event.File, error) {
	ctx, cancel := e.bounded(ctx, 6*storeTimeout)
	defer cancel()
	key := scoped{who, session}
	_, err := e.existingSession(ctx, key)
	if err == nil {
		file, err = e.files.store(ctx, e.Settings(), key, file)
	}
	return file, e.explain(err, "session")
}

// File reads a stored file, with its data, by the ID that a message or [Engine.Upload] gave.
func (c Conversation) File(ctx context.Context, id string) (file event.File, err error) {
	ctx, cancel := c.engine.bounded(ctx, 6*storeTimeout)
	defer cancel()
	if _, err = c.engine.existingSession(ctx, c.key); err == nil {
		file, err = c.engine.files.load(ctx, c.key, id)
	}
	if CodeOf(err) == CodeInvalid {
		err = ErrNotFound
	}
	return file, c.engine.explain(err, "file")
}

// FileIDs lists the conversation's stored files, oldest first, with the uploads that no message has.
func (c Conversation) FileIDs(ctx context.Context) (ids []string, err error) {
	ctx, cancel := c.engine.bounded(ctx, storeTimeout)
	defer cancel()
	var keys []Key
	if _, err = c.engine.existingSession(ctx, c.key); err == nil {
		keys, err = c.engine.journal.List(ctx, c.key.key(spaceFile))
	}
	for _, key := range keys {
		ids = append(ids, key[len(key)-1])
	}
	slices.Sort(ids)
	return ids, c.engine.explain(err, "session")
}

func (s *Settings) checkSize(file event.File) error {
	if len(file.Data) > s.AttachmentSize {
		return refuse(CodeTooLarge, "the attachment %q has %d bytes; the limit attachment_size is %d", file.Name, len(file.Data), s.AttachmentSize)
	}
	return nil
}

func (s *Settings) checkFiles(files []event.File, route Route) error {
	if len(files) > s.Attachments {
		return refuse(CodeInvalid, "%d attachments are more than the limit of %d", len(files), s.Attachments)
	}
	traits := route.Upstream.Traits()
	for _, file := range files {
		if !traits.Files {
			return refuse(CodeUnsupported, "upstream %s cannot take attachments", route.Name)
		}
		if file.URL != "" && !traits.FileURLs {
			return refuse(CodeUnsupported, "upstream %s cannot take an attachment by URL; send its bytes", route.Name)
		}
		if err := s.checkSize(file); err != nil {
			return err
		}
	}
	return nil
}

// fileStore keeps each file as its description in one line of JSON, then its bytes.
type fileStore struct {
	journal Journal
	quota   *quota
}

func newFileStore(journal Journal) fileStore {
	return fileStore{journal, newQuota(journal, spaceFile, fileWeight)}
}

// fileWeight reads the size with which a file's id ends, so that a count of
// a user's uploads reads only keys. An id of format 1 has none.
func fileWeight(key Key) int64 {
	const least = 1 << 10 // so that the limit bounds their number too
	id := key[len(key)-1]
	size, _ := strconv.ParseInt(id[strings.LastIndexByte(id, '_')+1:], 10, 64)
	return max(size, least)
}

// store returns the file as a reference, without data.
func (s fileStore) store(ctx context.Context, settings *Settings, session scoped, file event.File) (event.File, error) {
	if err := settings.checkSize(file); err != nil {
		return file, err
	}
	file.ID, file.Size = mintID("file_")+"_"+strconv.Itoa(len(file.Data)), len(file.Data)
	err := s.put(ctx, settings, session, file)
	file.Data = nil
	return file, err
}

func (s fileStore) put(ctx context.Context, settings *Settings, session scoped, file event.File) error {
	key := session.key(spaceFile, file.ID)
	head, err := codec.Marshal(file)
	if err != nil {
		return err
	}
	if allowed, err := s.quota.take(ctx, session.Principal, key, settings.UploadsPerUser); err != nil {
		return err
	} else if !allowed {
		return refuse(CodeTooLarge, "your stored attachments are at the limit uploads_per_user of %d bytes; deleting conversations makes room", settings.UploadsPerUser)
	}
	if _, err = s.journal.Put(ctx, key, slices.Concat(head, []byte("\n"), file.Data), 0); err != nil {
		s.quota.release(session.Principal, key)
	}
	return err
}

func (s fileStore) load(ctx context.Context, session scoped, id string) (file event.File, err error) {
	var stored []byte
	if err = checkID("file", id); err == nil {
		stored, _, err = s.journal.Get(ctx, session.key(spaceFile, id))
	}
	if errors.Is(err, ErrNotFound) {
		return file, refuse(CodeInvalid, "the attachment %q was not uploaded to this session", id)
	}
	if err != nil {
		return file, err
	}
	head, data, _ := bytes.Cut(stored, []byte("\n"))
	if codec.Unmarshal(head, &file) != nil {
		return file, ErrDamaged
	}
	file.Data = data
	return file, nil
}

func (s fileStore) copy(ctx context.Context, settings *Settings, from, to scoped, id string) error {
	file, err := s.load(ctx, from, id)
	if err != nil {
		return err
	}
	return s.put(ctx, settings, to, file)
}

func (s fileStore) delete(ctx context.Context, session scoped, id string) error {
	key := session.key(spaceFile, id)
	err := s.journal.Delete(ctx, key)
	if err == nil {
		s.quota.release(session.Principal, key)
	}
	return err
}

// storeAll turns the files that came with a run into references, and returns the ids of those that it added.
func (s fileStore) storeAll(ctx context.Context, settings *Settings, doc *runDoc) (added []string, err error) {
	refer := func(files []event.File) (refs []event.File) {
		for _, file := range files {
			switch {
			case err != nil || file.URL != "":
			case file.ID != "":
				file, err = s.load(ctx, doc.sessionKey(), file.ID)
			default:
				if file, err = s.store(ctx, settings, doc.sessionKey(), file); CodeOf(err) == "" {
					added = append(added, file.ID)
				}
			}
			file.Data = nil
			refs = append(refs, file)
		}
		return refs
	}
	request := doc.Request
	if doc.Merge == nil {
		request.Files = refer(request.Files)
		return added, err
	}
	for i, m := range doc.Merge.Imported {
		doc.Merge.Imported[i].Files = refer(m.Files)
	}
	request.Files = nil
	for i, m := range request.Input {
		request.Input[i].Files = refer(m.Files)
		request.Files = append(request.Files, request.Input[i].Files...)
	}
	return added, err
}

// withData loads the bytes of references. A hidden session borrows its parent's.
func (s fileStore) withData(ctx context.Context, info *RunInfo, refs []event.File) ([]event.File, error) {
	files := slices.Clone(refs)
	for i, ref := range refs {
		if ref.ID == "" {
			continue
		}
		file, err := s.load(ctx, info.sessionKey(), ref.ID)
		if CodeOf(err) == CodeInvalid && info.Parent != "" {
			file, err = s.load(ctx, scoped{info.Principal, info.Parent}, ref.ID)
		}
		if err != nil {
			return nil, err
		}
		files[i] = file
	}
	return files, nil
}
