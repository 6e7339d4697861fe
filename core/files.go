package core

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

// Upload stores a file in a session, for a later [Request] to name by its ID.
func (e *Engine) Upload(ctx context.Context, who Principal, session string, file event.File) (event.File, error) {
	ctx, cancel := e.bounded(ctx, 6*storeTimeout)
	defer cancel()
	key := scoped{who, session}
	err := e.Settings().checkSize(file)
	if err == nil {
		_, err = e.existingSession(ctx, key)
	}
	if err == nil {
		file, err = e.storeFile(ctx, key, file)
	}
	return file, e.explain(err, "session")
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

// A stored file is its description as one line of JSON, then its bytes.
func (e *Engine) storeFile(ctx context.Context, session scoped, file event.File) (event.File, error) {
	file.ID, file.Size = mintID("file_"), len(file.Data)
	head, err := codec.Marshal(file)
	if err == nil {
		_, err = e.journal.Put(ctx, session.key(spaceFile, file.ID), slices.Concat(head, []byte("\n"), file.Data), 0)
	}
	file.Data = nil
	return file, err
}

func (e *Engine) loadFile(ctx context.Context, session scoped, id string) (file event.File, err error) {
	var stored []byte
	if err = checkID("file", id); err == nil {
		stored, _, err = e.journal.Get(ctx, session.key(spaceFile, id))
	}
	if errors.Is(err, ErrNotFound) {
		return file, refuse(CodeInvalid, "the attachment %q was not uploaded to this session", id)
	}
	if err != nil {
		return file, err
	}
	head, data, _ := bytes.Cut(stored, []byte("\n"))
	if codec.Unmarshal(head, &file) != nil {
		return file, errDamaged
	}
	file.Data = data
	return file, nil
}

// storeFiles returns the files as references, without data, and the ids of those that it added.
func (e *Engine) storeFiles(ctx context.Context, session scoped, files []event.File) (refs []event.File, added []string, err error) {
	for _, file := range files {
		switch {
		case file.URL != "":
		case file.ID != "":
			file, err = e.loadFile(ctx, session, file.ID)
		default:
			file, err = e.storeFile(ctx, session, file)
			added = append(added, file.ID)
		}
		if err != nil {
			return nil, added, err
		}
		file.Data = nil
		refs = append(refs, file)
	}
	return refs, added, nil
}

// withData loads the bytes of references. A hidden session borrows its parent's.
func (e *Engine) withData(ctx context.Context, info *RunInfo, refs []event.File) ([]event.File, error) {
	files := slices.Clone(refs)
	for i, ref := range refs {
		if ref.ID == "" {
			continue
		}
		file, err := e.loadFile(ctx, info.sessionKey(), ref.ID)
		if CodeOf(err) == CodeInvalid && info.Parent != "" {
			file, err = e.loadFile(ctx, scoped{info.Principal, info.Parent}, ref.ID)
		}
		if err != nil {
			return nil, err
		}
		files[i] = file
	}
	return files, nil
}
