package downstreams

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
)

// FormPart is a field or a file of a multipart form.
type FormPart struct {
	// Name is the field's. FileName, without any folder, and Type are as the client declared them.
	Name, FileName, Type string
	Data                 []byte
}

// maxFormParts is far above any limit of attachments, and bounds the work before that is checked.
const maxFormParts = 1024

// ReadForm splits a multipart body, whose boundary is in its content type. A form that was cut short is an error.
func ReadForm(contentType string, body []byte) (parts []FormPart, err error) {
	_, parameters, err := mime.ParseMediaType(contentType)
	if err != nil {
		return nil, err
	}
	form := multipart.NewReader(bytes.NewReader(body), parameters["boundary"])
	for range maxFormParts {
		part, err := form.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that was cut short
			return parts, nil
		} else if err != nil {
			return nil, err
		}
		data, err := io.ReadAll(part)
		if err != nil {
			return nil, err
		}
		parts = append(parts, FormPart{part.FormName(), part.FileName(), part.Header.Get("Content-Type"), data})
	}
	return nil, errors.New("it has too many parts")
}
