pub type Set = super::plain::Plain;
