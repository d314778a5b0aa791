pub type SortedSet = super::plain::Plain;
