package vercel

import (
	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission"
)

// refuse answers in plain text, since useChat makes the whole body its error's message.
func refuse(c *fiber.Ctx, refusal *admission.Refusal) error {
	refusal.SetHeaders(c.Set)
	c.Set("Dragoman-Error", refusal.Code)
	c.Set(fiber.HeaderXContentTypeOptions, "nosniff")
	c.Set(fiber.HeaderContentType, fiber.MIMETextPlainCharsetUTF8)
	return c.Status(refusal.Status).SendString(refusal.Message)
}
