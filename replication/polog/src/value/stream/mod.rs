pub type Stream = super::plain::Plain;
