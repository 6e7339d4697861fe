package web

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/gofiber/fiber/v2"
)

// Body returns a copy of the request's body, unpacked if it is gzipped. Use it
// in place of c.Body, which unpacks without a limit. The error is a
// *fiber.Error: 400, 413 or 415.
func Body(c *fiber.Ctx) ([]byte, error) {
	raw := c.Request().Body()
	switch encoding := strings.ToLower(c.Get(fiber.HeaderContentEncoding)); encoding {
	case "", "identity":
		return bytes.Clone(raw), nil
	case "gzip", "x-gzip":
		unpacked, err := gzip.NewReader(bytes.NewReader(raw))
		if err != nil {
			return nil, unreadableBody(err)
		}
		return readBody(unpacked, c.App().Config().BodyLimit)
	default:
		return nil, fiber.NewError(fiber.StatusUnsupportedMediaType,
			fmt.Sprintf("content encoding %q is not supported; use gzip or none", encoding))
	}
}

func readBody(r io.Reader, limit int) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fiber.ErrRequestTimeout
	case err != nil:
		return nil, unreadableBody(err)
	case len(body) > limit:
		return nil, bodyTooLarge(limit)
	}
	return body, nil
}

func unreadableBody(err error) error {
	return fiber.NewError(fiber.StatusBadRequest, "the request body is unreadable: "+err.Error())
}

func bodyTooLarge(limit int) error {
	return fiber.NewError(fiber.StatusRequestEntityTooLarge,
		fmt.Sprintf("the request body is larger than the limit of %d bytes", limit))
}
