pub type Hash = super::plain::Plain;
